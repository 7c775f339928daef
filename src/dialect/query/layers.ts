import { sql, type DuckSql } from '../../relation/relation.js';

interface Layer {
  where?: DuckSql;
  added: { name: DuckSql; value: DuckSql }[];
  /** True if no more columns may be added to this layer. */
  closed?: boolean;
}

/** Filters and computed columns on top of a FROM clause, in the order in which they must happen. */
export class Layers {
  private readonly layers: Layer[] = [];

  constructor(private readonly freshName: () => DuckSql) {}

  /** Computes a value once for each row, and returns the name of its column. */
  add(value: DuckSql): DuckSql {
    const last = this.layers.at(-1);
    const mentioned = new Set<string>(value.match(/_\d+/g));
    const name = this.freshName();
    // Independent values share a layer, so that DuckDB sorts once for window functions over the same window.
    if (last && !last.closed && !last.added.some((each) => mentioned.has(each.name))) last.added.push({ name, value });
    else this.layers.push({ added: [{ name, value }] });
    return name;
  }

  /** Makes a row for each element of a list, and returns the name of the element's column. */
  unnest(list: DuckSql): DuckSql {
    const name = this.freshName();
    this.layers.push({ added: [{ name, value: sql`unnest(${list})` }], closed: true });
    return name;
  }

  filter(where: DuckSql): void {
    this.layers.push({ where, added: [] });
  }

  /** Stacks the layers on `from`. The result goes after the keyword FROM, and may end in a WHERE clause. */
  over(from: DuckSql): DuckSql {
    return this.layers.reduce((below, { where, added }, i) => {
      const filtered = where ? sql`${below} WHERE ${where}` : below;
      if (added.length === 0 && i === this.layers.length - 1) return filtered;
      return sql`(SELECT ${[sql`*`, ...added.map(({ name, value }) => sql`${value} AS ${name}`)]} FROM ${filtered})`;
    }, from);
  }
}

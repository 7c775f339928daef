import { sameName } from '../../core/types.js';
import { sql, type DuckSql } from '../../relation/relation.js';
import type { Expr, GroupBy } from '../ast.js';
import { sqlError } from '../errors.js';
import { isAggregate } from '../functions/library.js';
import { isOrderable } from '../semantics/coercion.js';
import { operand, typeSql, type Operand } from '../semantics/typed.js';
import { descendants, withoutAlias } from '../tree.js';
import { translate } from './expressions.js';
import { Layers } from './layers.js';
import { ordinalOf } from './ordering.js';
import { referenceTo, signature, withFields, type Name, type Scope } from './scope.js';

export function hasAggregate(expr: Expr): boolean {
  return descendants(expr).some((each) => each.kind === 'call' && !each.over && isAggregate(each.name));
}

/** The keys and sets of a GROUP BY, with ALL, ordinals and aliases replaced by the items they stand for. */
export function groupingKeys(
  groupBy: GroupBy | undefined,
  items: Expr[],
  input: Scope,
): { keys: Expr[]; sets?: Expr[][] } {
  if (!groupBy) return { keys: [] };
  if (groupBy.kind === 'all') {
    const isKey = (item: Expr): boolean =>
      !hasAggregate(item) && !descendants(item).some((each) => each.kind === 'call' && each.over);
    return { keys: items.filter(isKey).map(withoutAlias) };
  }
  const resolve = (key: Expr): Expr => {
    const mayBeAlias = key.kind === 'name' && key.parts.length === 1 && !input.find(key);
    const item = mayBeAlias
      ? items.find((each) => each.kind === 'alias' && sameName(each.names[0], key.parts[0]))
      : items[ordinalOf(key, items.length, 'GROUP') ?? -1];
    const expr = withoutAlias(item ?? key);
    if (!hasAggregate(expr)) return expr;
    const code = item && !mayBeAlias ? 'GROUP_BY_POS_AGGREGATE' : 'GROUP_BY_AGGREGATE';
    throw sqlError(code, 'GROUP BY cannot hold an aggregate function', key.at);
  };
  const keys = groupBy.keys.map(resolve);
  return groupBy.kind === 'sets' ? { keys, sets: groupBy.sets.map((set) => set.map(resolve)) } : { keys };
}

/** The GROUP BY of a query. `scope` sees one row for each group, and collects the aggregate calls translated in it. */
export class Grouping {
  readonly scope: Scope;
  /** The grouping keys, by the `signature` of their expressions. */
  private readonly keys = new Map<string, Operand>();
  /** The columns of the aggregate calls, by their SQL. */
  private readonly calls = new Map<DuckSql, DuckSql>();
  private readonly layers: Layers;

  constructor(
    private readonly input: Scope,
    keys: readonly Expr[],
    private readonly sets?: readonly Expr[][],
  ) {
    this.layers = new Layers(input.freshName);
    for (const key of keys) this.addKey(key);
    const kinds = new Set(keys.map((key) => key.kind));
    this.scope = {
      ...input,
      find: (name) => this.findKey(name) ?? this.refuse(name),
      known: (expr) => {
        const key = expr.kind !== 'name' && kinds.has(expr.kind) ? this.keyOf(expr) : undefined;
        return key && { ...key, name: translate(expr, input).name };
      },
      groups: { input, add: (call) => this.addCall(call), groupingBits: (of) => this.groupingBits(of) },
    };
  }

  /** Resolves a name to a grouping key or to a field of one. */
  findKey(name: Name): Operand | undefined {
    const reference = referenceTo(name, this.input.columns);
    if (!reference) return undefined;
    const { column, path } = reference;
    for (let length = path.length; length > 0; length--) {
      const start: Name = { ...name, parts: path.slice(0, length), column };
      const key = this.keyOf(start);
      if (key) return withFields(key, [start.parts.join('.'), ...path.slice(length)]);
    }
    return undefined;
  }

  /** Builds the FROM item that groups `from`. Call this last, once all aggregate calls have been translated. */
  over(from: DuckSql): DuckSql {
    const keys = [...this.keys.values()].map((each) => each.sql);
    const calls = [...this.calls].map(([call, name]) => sql`${call} AS ${name}`);
    const items = keys.length + calls.length > 0 ? [...keys, ...calls] : [sql`count(*)`];
    const sets = this.sets?.map(
      (set) => sql`(${[...new Set(set.map((key) => (this.keyOf(key) ?? this.addKey(key)).sql))]})`,
    );
    // For an empty input Spark gives no row for the grand total, while DuckDB gives one. HAVING removes it.
    const groupBy = sets
      ? sql` GROUP BY GROUPING SETS (${sets}) HAVING count(*) > 0`
      : keys.length > 0
        ? sql` GROUP BY ${keys}`
        : sql``;
    return sql`(SELECT ${items} FROM ${this.layers.over(sql`(SELECT * FROM ${from})`)}${groupBy})`;
  }

  private keyOf(expr: Expr): Operand | undefined {
    return this.keys.get(signature(expr, this.input.columns));
  }

  private addKey(expr: Expr): Operand {
    const known = this.keyOf(expr);
    if (known) return known;
    const { sql: value, type, name, nullable, value: constant } = translate(expr, this.input);
    if (!isOrderable(type.kind === 'map' ? type.value : type)) {
      const message = `${name} is ${typeSql(type)}, and cannot be a key`;
      throw sqlError('GROUP_EXPRESSION_TYPE_IS_NOT_ORDERABLE', message, expr.at);
    }
    // The entries of a map are sorted, because maps with the same entries in any order are the same key.
    const column = this.layers.add(
      type.kind === 'map' ? sql`map_from_entries(list_sort(map_entries(${value})))` : value,
    );
    // A constant key keeps its value, so that it is still accepted where a function needs a constant.
    const key = { ...operand(column, type, name, nullable || !!this.sets), value: this.sets ? undefined : constant };
    this.keys.set(signature(expr, this.input.columns), key);
    return key;
  }

  private addCall(call: DuckSql): DuckSql {
    const name = this.calls.get(call) ?? this.input.freshName();
    this.calls.set(call, name);
    return name;
  }

  private groupingBits(exprs: Expr[]): DuckSql {
    if (!this.sets) throw sqlError('UNSUPPORTED_GROUPING_EXPRESSION', 'grouping needs ROLLUP, CUBE or GROUPING SETS');
    const keys = exprs.map((expr) => {
      const key = this.keyOf(expr);
      if (!key) throw sqlError('GROUPING_COLUMN_MISMATCH', 'grouping takes the keys of GROUP BY', expr.at);
      return key;
    });
    return this.addCall(sql`grouping(${(keys.length > 0 ? keys : [...this.keys.values()]).map((each) => each.sql)})`);
  }

  private refuse(name: Name): undefined {
    if (!this.input.find(name)) return undefined;
    const message = `${name.parts.join('.')} is neither in GROUP BY nor inside an aggregate function`;
    throw sqlError(this.keys.size > 0 ? 'MISSING_AGGREGATION' : 'MISSING_GROUP_BY', message, name.at);
  }
}

/** Projections and filters over relations, whose columns are known by position. */
import type { Schema } from '../core/types.js';
import { aliased, allOf, column, sql, type DuckSql, type Relation } from './relation.js';

export function columnsOf(count: number): DuckSql[] {
  return Array.from({ length: count }, (_, index) => column(index));
}

/** A condition that two rows are equal in their first `count` columns, where null equals null. */
export function sameKeys(left: DuckSql, right: DuckSql, count: number): DuckSql {
  return allOf(columnsOf(count).map((key) => sql`${left}.${key} IS NOT DISTINCT FROM ${right}.${key}`));
}

/** Selects `values` from `rows`. The values, and any `clauses` after FROM, refer to the rows as `t(c0, c1, …)`. */
export function project(rows: Relation, schema: Schema, values: readonly DuckSql[], clauses = sql``): Relation {
  const items = values.map((value, i) => sql`${value} AS r${i}`);
  return { schema, sql: sql`SELECT ${items} FROM ${aliased(rows, sql`t`)} ${clauses}` };
}

/** Filters `rows`. The condition refers to them as `t(c0, c1, …)`. */
export function where(rows: Relation, condition: DuckSql): Relation {
  return { schema: rows.schema, sql: sql`SELECT * FROM ${aliased(rows, sql`t`)} WHERE ${condition}` };
}

/** Adds columns at the end. `values` and `clauses` are as for `project`. */
export function withColumns(rows: Relation, fields: Schema, values: readonly DuckSql[], clauses?: DuckSql): Relation {
  return project(rows, [...rows.schema, ...fields], [...columnsOf(rows.schema.length), ...values], clauses);
}

export function firstColumns(rows: Relation, count: number): Relation {
  return project(rows, rows.schema.slice(0, count), columnsOf(count));
}

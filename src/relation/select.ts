/** Projections and filters over relations, whose columns are known by position. */
import type { Schema } from '../core/types.js';
import { aliased, allOf, column, sql, type DuckSql, type Relation } from './relation.js';

export function columnsOf(count: number): DuckSql[] {
  return Array.from({ length: count }, (_, index) => column(index));
}

/** Whether two rows agree in their first columns. Null is a key like any other. */
export function sameKeys(left: DuckSql, right: DuckSql, count: number): DuckSql {
  return allOf(columnsOf(count).map((key) => sql`${left}.${key} IS NOT DISTINCT FROM ${right}.${key}`));
}

/** The values, and the clauses that follow FROM, know the relation as `t`. */
export function project(rows: Relation, schema: Schema, values: readonly DuckSql[], clauses = sql``): Relation {
  const items = values.map((value, i) => sql`${value} AS r${i}`);
  return { schema, sql: sql`SELECT ${items} FROM ${aliased(rows, sql`t`)} ${clauses}` };
}

/** The condition knows the relation as `t`. */
export function where(rows: Relation, condition: DuckSql): Relation {
  return { schema: rows.schema, sql: sql`SELECT * FROM ${aliased(rows, sql`t`)} WHERE ${condition}` };
}

export function firstColumns(rows: Relation, count: number): Relation {
  return project(rows, rows.schema.slice(0, count), columnsOf(count));
}

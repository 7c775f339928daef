/** Queries over the stream's own Parquet files, which refer to columns by name. */
import { type DuckSql, ident, type Relation, sql } from '../../relation/relation.js';

/** A subquery whose columns have the schema's names. */
export function named(relation: Relation): DuckSql {
  return sql`(SELECT * FROM (${relation.sql}) AS named(${relation.schema.map(({ name }) => ident(name))}))`;
}

/** Applies a clause such as `WHERE …` to a relation. The clause may refer to the rows as `r`. */
export function filtered(relation: Relation, clause: DuckSql): Relation {
  return { schema: relation.schema, sql: sql`SELECT * FROM ${named(relation)} AS r ${clause}` };
}

/** A number as the value of a BIGINT column. */
export const toLong = (value: number | null | undefined): bigint | null =>
  value == null ? null : BigInt(Math.floor(value));

import type { Schema } from '../core/types.js';
import { column, joinSql, nullOf, sql, type Relation } from './relation.js';

export function unionAll(schema: Schema, parts: readonly Relation[]): Relation {
  if (parts.length === 1) return { schema, sql: parts[0].sql };
  if (parts.length === 0) {
    const nulls = schema.map(({ type }, i) => sql`${nullOf(type)} AS ${column(i)}`);
    return { schema, sql: sql`SELECT ${nulls} WHERE false` };
  }
  // The union is a balanced tree, because a chain of a thousand parts would exceed DuckDB's limit on nesting.
  const half = parts.length >> 1;
  const sides = [parts.slice(0, half), parts.slice(half)].map((side) => sql`(${unionAll(schema, side).sql})`);
  return { schema, sql: joinSql(sides, sql` UNION ALL `) };
}

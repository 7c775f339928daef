import { typeName } from '../../core/ddl.js';
import type { Schema } from '../../core/types.js';
import type { Row } from '../../core/values.js';
import type { Column } from '../../daemon/views.js';
import { isRelation, type Job, type RowSet } from '../../engine/job.js';
import { sql } from '../../relation/relation.js';

/** The rows of a statement or of a table, which can be read while their job is open. */
export interface Result {
  schema: Schema;
  job: Job;
  rows: RowSet;
}

export function describeColumns(schema: Schema): Column[] {
  return schema.map(({ name, type }) => ({ name, type: typeName(type) }));
}

/** Renames columns `id, id` to `id, id_1`, because a JSON object or a Parquet file cannot hold one name twice. */
export function withDistinctNames(schema: Schema): Schema {
  const taken = new Set(schema.map(({ name }) => name));
  const seen = new Set<string>();
  return schema.map((each) => {
    let { name } = each;
    if (seen.has(name)) for (let n = 1; taken.has(name); n++) name = `${each.name}_${n}`;
    seen.add(name);
    taken.add(name);
    return { ...each, name };
  });
}

/** Limits the rows. The limit goes into the query, so that DuckDB's sort keeps only that many rows in memory. */
export function firstRows(set: RowSet, limit: number | undefined): RowSet {
  if (limit === undefined || limit > Number.MAX_SAFE_INTEGER) return set;
  const { schema } = set;
  return isRelation(set)
    ? { schema, sql: sql`SELECT * FROM (${set.sql}) LIMIT ${limit}` }
    : { schema, rows: set.rows.slice(0, limit) };
}

export async function* chunksOf({ schema, job, rows }: Result, limit?: number): AsyncIterable<readonly Row[]> {
  if (schema.length > 0) yield* job.stream(firstRows(rows, limit));
}

import { field, LONG } from '../core/types.js';
import { column, sql, type DuckSql, type Relation } from '../relation/relation.js';
import { project } from '../relation/select.js';
import type { Job } from './job.js';

/** Evaluates aggregate expressions over all the rows, and returns each result as an integer. */
export async function totals(job: Job, rows: Relation, ...aggregates: DuckSql[]): Promise<number[]> {
  const schema = aggregates.map((_, i) => field(column(i), LONG));
  const values = aggregates.map((each) => sql`CAST(${each} AS BIGINT)`);
  return (await job.collect(project(rows, schema, values)))[0].map(Number);
}

export async function countRows(job: Job, rows: Relation): Promise<number> {
  return (await totals(job, rows, sql`count(*)`))[0];
}

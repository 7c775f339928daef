import * as t from '../../core/types.js';
import type { Schema } from '../../core/types.js';
import { finishType, leafOfValue, parseExactly, typeOf, widen } from '../../dialect/json-types.js';
import type { Job } from '../../engine/job.js';
import { type DuckSql, sql, text } from '../../relation/relation.js';

/** The scalar types that DuckDB's `json_structure` reports. Any other name means that the values need text. */
const LEAVES = new Map([
  ['NULL', t.VOID],
  ['BOOLEAN', t.BOOLEAN],
  ['BIGINT', t.LONG],
  ['UBIGINT', t.LONG],
  ['DOUBLE', t.DOUBLE],
]);

/** Matches an integer that may not fit a BIGINT, which `json_structure` does not tell from one that does. */
const LONG_NUMBER = text('[:,\\[]\\s*-?(9\\d{18}|\\d{20,})\\s*[,}\\]]');

/** Infers Spark's schema for the JSON objects in the column `doc` of `from`: all their fields, sorted by name. */
export async function inferJsonSchema(job: Job, from: DuckSql, primitivesAsString: boolean): Promise<Schema> {
  const shapes = job.stream({
    schema: [t.field('shape', t.STRING), t.field('doc', t.STRING)],
    sql: sql`SELECT DISTINCT CAST(json_structure(doc) AS VARCHAR), CASE WHEN regexp_matches(doc, ${LONG_NUMBER}) THEN doc END
      FROM ${from} WHERE doc IS NOT NULL`,
  });
  let merged = t.VOID;
  for await (const rows of shapes) {
    for (const [shape, doc] of rows as [string, string | null][]) {
      const exact = doc === null ? undefined : parseExactly(doc);
      const own = exact
        ? typeOf(exact, leafOfValue, 0)
        : typeOf(JSON.parse(shape), (leaf) => LEAVES.get(leaf as string) ?? t.STRING, 0);
      merged = widen(merged, own);
    }
  }
  const settled = finishType(merged, primitivesAsString);
  return settled?.kind === 'struct' ? settled.fields : [];
}

/**
 * Compares an answer of Silt's with Spark's. The two must be equal, unless known-differences.json holds exactly their
 * difference. An answer is `{error}`, or `{columns, rows}` with each column as `[name, type]`.
 */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { projectRoot } from './folders.js';

/** A list of `{reason, cases}`. Each case has the `key` of a query or statement, and the answers `spark` and `silt`. */
export const KNOWN_DIFFERENCES = JSON.parse(
  readFileSync(join(projectRoot, 'test', 'fixtures', 'queries', 'known-differences.json'), 'utf8'),
);

/** The answer without its error message. Unless `sql` fixes the order of the rows, they are sorted. */
export function comparable({ error, columns, rows }, sql) {
  if (error !== undefined) return { error };
  const ordered = /^DESC|ORDER BY(?:[^()]|\((?:[^()]|\([^()]*\))*\))*$/i.test(sql);
  const texts = rows.map((row) => JSON.stringify(row));
  return { columns, rows: (ordered ? texts : texts.sort()).map((text) => JSON.parse(text)) };
}

/** Both answers, without the columns, rows and map entries in which they agree. Equal answers give undefined. */
export function differenceOf(spark, silt) {
  if (isDeepStrictEqual(spark, silt)) return undefined;
  if (!spark.rows || !silt.rows || spark.columns.length !== silt.columns.length) return { spark, silt };
  const [sparkRows, siltRows] = [rowsNotIn(spark.rows, silt.rows), rowsNotIn(silt.rows, spark.rows)];
  const column = ({ columns }, rows, i) => [columns[i], rows.map((row) => row[i])];
  const differs = (_, i) => !isDeepStrictEqual(column(spark, sparkRows, i), column(silt, siltRows, i));
  const trimmed = ({ columns }, rows, others) => ({
    columns: columns.filter(differs),
    rows: rows.map((row, y) => row.map((value, x) => entriesNotIn(value, others[y]?.[x])).filter(differs)),
  });
  // Answers that differ only in the order of their rows are kept whole.
  if (!spark.columns.some(differs)) return { spark, silt };
  return { spark: trimmed(spark, sparkRows, siltRows), silt: trimmed(silt, siltRows, sparkRows) };
}

function entriesNotIn(value, other) {
  if (value?.constructor !== Object || other?.constructor !== Object) return value;
  return Object.fromEntries(Object.entries(value).filter(([key, each]) => !isDeepStrictEqual(each, other[key])));
}

function rowsNotIn(rows, others) {
  if (rows.length === others.length) return rows.filter((row, i) => !isDeepStrictEqual(row, others[i]));
  return rows.filter((row) => !others.some((other) => isDeepStrictEqual(row, other)));
}

/** Fails unless the two answers differ exactly as the list says for `key`, or not at all if it does not list `key`. */
export function checkAnswers(t, { key, sql }, spark, silt) {
  const known = KNOWN_DIFFERENCES.flatMap(({ cases }) => cases).find((each) => each.key === key);
  const found = differenceOf(comparable(spark, sql), comparable(silt, sql));
  t.strictSame(found && { key, ...found }, known, key.slice(0, 100), { message: silt.message ?? spark.message });
}

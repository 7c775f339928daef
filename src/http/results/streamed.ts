import { createReadStream } from 'node:fs';
import { TimeSlice } from '../../core/async.js';
import { SiltError } from '../../core/errors.js';
import type { Row } from '../../core/values.js';
import { writeParquet } from '../../parquet/files.js';
import { csvHeader, csvRow } from './csv.js';
import { rowEncoder } from './json.js';
import { chunksOf, firstRows, type Result, withDistinctNames } from './result.js';

export const CONTENT_TYPES = {
  ndjson: 'application/x-ndjson; charset=utf-8',
  csv: 'text/csv; charset=utf-8',
  parquet: 'application/vnd.apache.parquet',
};

export type StreamedFormat = keyof typeof CONTENT_TYPES;

/** Encodes a result in chunks. Even a header waits for the first rows, so most failures come before any output. */
export function encodeResult(result: Result, format: StreamedFormat, limit?: number): AsyncGenerator<string | Buffer> {
  const schema = withDistinctNames(result.schema);
  switch (format) {
    case 'ndjson':
      return lines(chunksOf(result, limit), '', rowEncoder(schema));
    case 'csv':
      return lines(chunksOf(result, limit), schema.length > 0 ? `${csvHeader(schema)}\n` : '', (row) =>
        csvRow(schema, row),
      );
    case 'parquet':
      return parquet({ ...result, schema }, limit);
  }
}

async function* lines(
  chunks: AsyncIterable<readonly Row[]>,
  header: string,
  encode: (row: Row) => string,
): AsyncGenerator<string> {
  const slice = new TimeSlice();
  let pending = header;
  for await (const chunk of chunks) {
    if (chunk.length === 0) continue;
    yield `${pending}${chunk.map(encode).join('\n')}\n`;
    pending = '';
    if (slice.over()) await slice.next();
  }
  if (pending) yield pending;
}

/** DuckDB writes Parquet only to a file, so the result goes to a scratch file first. */
async function* parquet({ schema, job, rows }: Result, limit?: number): AsyncGenerator<Buffer> {
  if (schema.length === 0) {
    const message = 'The last statement ran, but it returns no columns, and a Parquet file needs at least one';
    throw new SiltError('invalid', 'NO_RESULT', message);
  }
  const path = job.scratchPath('parquet');
  await writeParquet(job, { ...firstRows(rows, limit), schema }, path);
  yield* createReadStream(path);
}

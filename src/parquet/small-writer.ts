/** Writes small flat batches with parquetjs-lite, so that a stream of small files never has to load DuckDB. */
import { Writable } from 'node:stream';
import { lazy } from '../core/async.js';
import type { DataType, Schema } from '../core/types.js';
import type { Row, Value } from '../core/values.js';

/** Above this many values, DuckDB writes a batch sooner than parquetjs-lite does (measured with 7 columns). */
export const MAX_LITE_VALUES = 2000;
/** Below this many rows, compression saves less than a disk block. */
const MIN_COMPRESSED_ROWS = 256;

interface LiteType {
  name: string;
  /** Tells which values parquetjs-lite writes unchanged. Without it, all values are. */
  keeps?: (value: Value) => boolean;
}

/** parquetjs-lite passes numbers through text, which rounds a large BIGINT and drops the sign of -0. It refuses NaN. */
const isSafeInteger = (value: Value): boolean => Number.isSafeInteger(Number(value));
const isOrdinaryNumber = (value: Value): boolean => !Number.isNaN(value) && !Object.is(value, -0);
/** parquetjs-lite refuses a negative count of days or microseconds. */
const isSince1970 = (value: Value): boolean => (value as number | bigint) >= 0;

/** parquetjs-lite has no decimals, cannot mark a timestamp as zoneless, and writes lists in an obsolete form. */
const LITE_TYPES: Partial<Record<DataType['kind'], LiteType>> = {
  boolean: { name: 'BOOLEAN' },
  byte: { name: 'INT_8' },
  short: { name: 'INT_16' },
  integer: { name: 'INT32' },
  long: { name: 'INT64', keeps: isSafeInteger },
  float: { name: 'FLOAT', keeps: isOrdinaryNumber },
  double: { name: 'DOUBLE', keeps: isOrdinaryNumber },
  string: { name: 'UTF8' },
  binary: { name: 'BYTE_ARRAY' },
  date: { name: 'DATE', keeps: isSince1970 },
  timestamp: { name: 'TIMESTAMP_MICROS', keeps: isSince1970 },
};

/** parquetjs-lite uses column names as object keys, where a number would be reordered and `__proto__` lost. */
const UNSAFE_NAME = /^(\d+|__proto__)$/;

const library = lazy(async () => (await import('parquetjs-lite')).default);

/** Tells whether parquetjs-lite can write these rows exactly. If not, DuckDB must. */
export function liteCanWrite(schema: Schema, rows: readonly Row[]): boolean {
  if (schema.length === 0 || rows.length * schema.length > MAX_LITE_VALUES) return false;
  return schema.every(({ name, type }, i) => {
    const lite = LITE_TYPES[type.kind];
    if (!lite || UNSAFE_NAME.test(name)) return false;
    const { keeps } = lite;
    return !keeps || rows.every((row) => row[i] == null || keeps(row[i]));
  });
}

/** Encodes rows that `liteCanWrite` has accepted as a Parquet file of one row group. */
export async function encodeLite(schema: Schema, rows: readonly Row[]): Promise<Buffer> {
  const { ParquetSchema, ParquetWriter } = await library();
  const compression = rows.length < MIN_COMPRESSED_ROWS ? 'UNCOMPRESSED' : 'SNAPPY';
  // The library's statistics order strings by UTF-16 and not by UTF-8, so readers would skip rows that match.
  const fields = schema.map(({ name, type }) => [
    name,
    { type: LITE_TYPES[type.kind]?.name, optional: true, statistics: false, compression },
  ]);
  const sections: Buffer[] = [];
  const output = new Writable({
    write(bytes: Buffer, _encoding, done) {
      sections.push(bytes);
      done();
    },
  });
  const writer = await ParquetWriter.openStream(new ParquetSchema(Object.fromEntries(fields)), output, {
    useDataPageV2: false,
    pageIndex: false,
    rowGroupSize: MAX_LITE_VALUES,
  });
  for (const row of rows) await writer.appendRow(Object.fromEntries(schema.map(({ name }, i) => [name, row[i]])));
  await writer.close();
  return Buffer.concat(sections);
}

import { createRequire } from 'node:module';
import type { DataType, Schema } from '../core/types.js';
import type { Row, Value } from '../core/values.js';
import { type ProtocolClass, thriftSerializer } from './lite-thrift.js';

/** Beyond this, loading the rows into DuckDB costs less than encoding them here, and gives a smaller file. */
export const MAX_LITE_VALUES = 20_000;
/** Below this, compressing saves less than a disk block. */
const MIN_COMPRESSED_ROWS = 256;

/** parquetjs-lite has no decimals, cannot mark a timestamp as zoneless, and nests only in the two-level way. */
const LITE_TYPES: Partial<Record<DataType['kind'], string>> = {
  boolean: 'BOOLEAN',
  byte: 'INT_8',
  short: 'INT_16',
  integer: 'INT32',
  long: 'INT64',
  float: 'FLOAT',
  double: 'DOUBLE',
  string: 'UTF8',
  binary: 'BYTE_ARRAY',
  date: 'DATE',
  timestamp: 'TIMESTAMP_MICROS',
};

interface LiteSchema {
  fieldList: { name: string; path: string[] }[];
}

interface LiteColumn {
  values: Value[];
  dlevels: number[];
  rlevels: number[];
}

interface Library {
  ParquetSchema: new (fields: Record<string, object>) => LiteSchema;
  ParquetEnvelopeWriter: new (
    schema: LiteSchema,
    write: (bytes: Buffer) => void,
    close: () => void,
    offset: number,
    options: object,
  ) => object;
  ParquetWriter: new (schema: LiteSchema, envelope: object, options: object) => LiteWriter;
}

interface LiteWriter {
  rowBuffer: object;
  close(): Promise<void>;
}

let library: Library | undefined;
const layouts = { UNCOMPRESSED: new WeakMap<Schema, LiteSchema>(), SNAPPY: new WeakMap<Schema, LiteSchema>() };
const OPTIONS = { useDataPageV2: false, pageIndex: false };

export function liteCanWrite(schema: Schema): boolean {
  return schema.length > 0 && schema.every(({ type }) => type.kind in LITE_TYPES);
}

/** A Parquet file of one row group. `columns` says where each field of the schema stands in a row. */
export async function encodeLite(
  schema: Schema,
  rows: readonly Row[],
  columns: readonly number[] = [...schema.keys()],
): Promise<Buffer> {
  library ??= load();
  const compression = rows.length < MIN_COMPRESSED_ROWS ? 'UNCOMPRESSED' : 'SNAPPY';
  const layout = layouts[compression].get(schema) ?? liteSchema(library, schema, compression);
  layouts[compression].set(schema, layout);
  const sections: Buffer[] = [];
  const write = (bytes: Buffer): void => void sections.push(bytes);
  const envelope = new library.ParquetEnvelopeWriter(layout, write, () => undefined, 0, OPTIONS);
  const writer = new library.ParquetWriter(layout, envelope, OPTIONS);

  // Whole columns are handed over. `appendRow` is many times slower, and takes timestamps through a double.
  const columnData: Record<string, LiteColumn> = Object.create(null);
  const pages: Record<string, unknown[]> = Object.create(null);
  schema.forEach(({ name }, i) => {
    columnData[name] = shred(rows, columns[i]);
    pages[name] = [];
  });
  writer.rowBuffer = { rowCount: rows.length, pageRowCount: rows.length, columnData, pages };
  await writer.close();
  return Buffer.concat(sections);
}

function load(): Library {
  const require = createRequire(import.meta.url);
  const { TCompactProtocol } = require('parquetjs-lite/modules/thrift-lite') as { TCompactProtocol: ProtocolClass };
  Object.assign(require('parquetjs-lite/lib/util') as object, { serializeThrift: thriftSerializer(TCompactProtocol) });
  return require('parquetjs-lite') as Library;
}

function liteSchema({ ParquetSchema }: Library, schema: Schema, compression: string): LiteSchema {
  // Its footer statistics order strings by UTF-16 and take in NaN, so that readers would skip matching rows.
  const options = { optional: true, statistics: false, compression };
  const layout = new ParquetSchema(
    Object.fromEntries(schema.map(({ type }, i) => [`c${i}`, { ...options, type: LITE_TYPES[type.kind] }])),
  );
  // As keys, names such as `1` would change the order of the columns.
  layout.fieldList.forEach((each, i) => Object.assign(each, { name: schema[i].name, path: [schema[i].name] }));
  return layout;
}

function shred(rows: readonly Row[], index: number): LiteColumn {
  const column: LiteColumn = { values: [], dlevels: [], rlevels: [] };
  for (const row of rows) {
    const value = row[index] ?? null;
    column.dlevels.push(value === null ? 0 : 1);
    if (value !== null) column.values.push(value);
  }
  return column;
}

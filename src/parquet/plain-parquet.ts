/**
 * Parquet as a way to hand columns to DuckDB: flat, uncompressed, and without dictionaries or statistics, so that both
 * sides only copy bytes. It is for scratch files, and never for a table's.
 */
import { closeSync, constants, ftruncateSync, openSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { lengthOf, MAGIC, withTail } from './frame.js';
import { type ProtocolClass, type Struct, thriftSerializer } from './lite-thrift.js';
import { varintOf } from './thrift.js';

export type PlainType = 'INT32' | 'INT64' | 'DOUBLE' | 'BYTE_ARRAY';

export interface PlainColumn {
  /** The values that are not null, in Parquet's PLAIN encoding. Byte arrays hold UTF-8. */
  values: Uint8Array;
  /** The rows that are null, in order. */
  nulls: readonly number[];
}

type StructName = 'FileMetaData' | 'SchemaElement' | 'RowGroup' | 'ColumnChunk' | 'ColumnMetaData';
type EnumName = 'Type' | 'ConvertedType' | 'FieldRepetitionType' | 'Encoding' | 'CompressionCodec' | 'PageType';
type Format = Record<StructName | 'PageHeader' | 'DataPageHeader', new (fields: object) => Struct> &
  Record<EnumName, Record<string, number>>;

const require = createRequire(import.meta.url);
const format = require('parquetjs-lite/gen-nodejs/parquet_types') as Format;
const thrift = require('parquetjs-lite/modules/thrift-lite') as { TCompactProtocol: ProtocolClass };
const serialize = thriftSerializer(thrift.TCompactProtocol);
const { PLAIN, RLE } = format.Encoding;

/** Writes over what is at its path, and is whole after `finish`. Its columns are called `c0`, `c1` and so on. */
export class PlainParquetFile {
  private readonly file: number;
  private readonly rowGroups: Struct[] = [];
  private rows = 0;
  private size = 0;

  constructor(
    path: string,
    private readonly types: readonly PlainType[],
  ) {
    this.file = openSync(path, constants.O_WRONLY | constants.O_CREAT);
  }

  addRowGroup(rows: number, columns: readonly PlainColumn[]): void {
    if (this.size === 0) this.append(MAGIC);
    const start = this.size;
    const chunks = columns.map((column, index) => this.addPage(rows, column, index));
    this.rowGroups.push(new format.RowGroup({ columns: chunks, num_rows: rows, total_byte_size: this.size - start }));
    this.rows += rows;
  }

  finish(): void {
    const leaves = this.types.map((type, index) => ({
      name: `c${index}`,
      type: format.Type[type],
      converted_type: type === 'BYTE_ARRAY' ? format.ConvertedType.UTF8 : undefined,
      repetition_type: format.FieldRepetitionType.OPTIONAL,
    }));
    const schema = [{ name: 'root', num_children: leaves.length }, ...leaves].map(
      (element) => new format.SchemaElement(element),
    );
    const footer = serialize(
      new format.FileMetaData({ version: 1, schema, num_rows: this.rows, row_groups: this.rowGroups }),
    );
    this.append(withTail(footer));
    ftruncateSync(this.file, this.size);
  }

  close(): void {
    closeSync(this.file);
  }

  private addPage(rows: number, { values, nulls }: PlainColumn, index: number): Struct {
    const start = this.size;
    const levels = definitionLevels(rows, nulls);
    const size = 4 + levels.length + values.length;
    const header = new format.PageHeader({
      type: format.PageType.DATA_PAGE,
      uncompressed_page_size: size,
      compressed_page_size: size,
      data_page_header: new format.DataPageHeader({
        num_values: rows,
        encoding: PLAIN,
        definition_level_encoding: RLE,
        repetition_level_encoding: RLE,
      }),
    });
    this.append(Buffer.concat([serialize(header), lengthOf(levels), levels]));
    this.append(values);
    const meta_data = new format.ColumnMetaData({
      type: format.Type[this.types[index]],
      encodings: [PLAIN, RLE],
      path_in_schema: [`c${index}`],
      codec: format.CompressionCodec.UNCOMPRESSED,
      num_values: rows,
      total_uncompressed_size: this.size - start,
      total_compressed_size: this.size - start,
      data_page_offset: start,
    });
    return new format.ColumnChunk({ file_offset: start, meta_data });
  }

  private append(bytes: Uint8Array): void {
    writeFileSync(this.file, bytes);
    this.size += bytes.length;
  }
}

/** Runs of 1 for values and 0 for nulls. Each starts with twice its length, as a varint. */
function definitionLevels(rows: number, nulls: readonly number[]): Buffer {
  const bytes: number[] = [];
  let done = 0;
  const runTo = (end: number, level: number): void => {
    if (end === done) return;
    bytes.push(...varintOf((end - done) * 2), level);
    done = end;
  };
  for (const [i, row] of nulls.entries()) {
    if (nulls[i - 1] !== row - 1) runTo(row, 1);
    if (nulls[i + 1] !== row + 1) runTo(row + 1, 0);
  }
  runTo(rows, 1);
  return Buffer.from(bytes);
}

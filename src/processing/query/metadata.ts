/** Spark's hidden `_metadata` column. */
import { type DataType, field, LONG, STRING, structOf, TIMESTAMP } from '../../core/types.js';
import type { Value } from '../../core/values.js';
import { as, NULL } from '../../dialect/semantics/emit.js';
import type { Source } from '../../dialect/translate.js';
import { ident, type Relation, sql } from '../../relation/relation.js';
import { withColumns } from '../../relation/select.js';
import type { BatchInput } from '../../stream/contracts/stages.js';
import { lookUp } from '../../table/scan.js';
import { TRACE, traceOf } from '../trace.js';

const FIELDS: [name: string, type: DataType, valueOf: (input: BatchInput) => Value][] = [
  ['file_path', STRING, ({ path }) => path],
  ['file_name', STRING, ({ path }) => path.slice(path.lastIndexOf('/') + 1)],
  ['file_size', LONG, ({ size }) => BigInt(size)],
  ['file_block_start', LONG, () => 0n],
  ['file_block_length', LONG, ({ size }) => BigInt(size)],
  ['file_modification_time', TIMESTAMP, ({ modifiedMs }) => BigInt(Math.floor(modifiedMs)) * 1000n],
];

const METADATA = field('_metadata', structOf(FIELDS.map(([name, type]) => field(name, type))));

/** Appends `_metadata` as a further hidden column to records that end in TRACE. */
export function withMetadata(records: Relation, inputs: readonly BatchInput[]): Source {
  const { input } = traceOf(records);
  const fields = FIELDS.map(([name, type, valueOf]) => {
    const value = inputs.length > 0 ? lookUp(type, inputs.map(valueOf), input) : as(NULL, type);
    return sql`${ident(name)} := ${value}`;
  });
  return { ...withColumns(records, [METADATA], [sql`struct_pack(${fields})`]), hidden: TRACE.length + 1 };
}

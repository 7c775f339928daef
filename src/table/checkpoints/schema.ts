/** Defines the columns of a classic log checkpoint, and turns actions into its rows. */
import { parse } from 'lossless-json';
import { parseSchema } from '../../core/ddl.js';
import { field, structOf, type DataType, type Field, type Schema, type StructType } from '../../core/types.js';
import type { Row, Value } from '../../core/values.js';
import type { AddFile } from '../../delta/actions.js';
import type { CheckpointContent } from '../../delta/checkpoint-codec.js';
import { parseValue } from '../../delta/partitions.js';

const TEXTS = 'MAP<STRING, STRING>';
const VECTOR =
  'STRUCT<storageType: STRING, pathOrInlineDv: STRING, offset: INT, sizeInBytes: INT, cardinality: BIGINT>';
const ROW_IDS = 'baseRowId BIGINT, defaultRowCommitVersion BIGINT';

const struct = (ddl: string): StructType => structOf(parseSchema(ddl));

const ADD = struct(`path STRING, partitionValues ${TEXTS}, size BIGINT, modificationTime BIGINT, dataChange BOOLEAN,
  tags ${TEXTS}, deletionVector ${VECTOR}, ${ROW_IDS}, clusteringProvider STRING, stats STRING`);

export const REMOVE = struct(`path STRING, deletionTimestamp BIGINT, dataChange BOOLEAN, extendedFileMetadata BOOLEAN,
  partitionValues ${TEXTS}, size BIGINT, deletionVector ${VECTOR}, ${ROW_IDS}`);

const OTHERS = Object.entries({
  txn: 'appId STRING, version BIGINT, lastUpdated BIGINT',
  metaData: `id STRING, name STRING, description STRING, format STRUCT<provider: STRING, options: ${TEXTS}>,
    schemaString STRING, partitionColumns ARRAY<STRING>, configuration ${TEXTS}, createdTime BIGINT`,
  protocol: 'minReaderVersion INT, minWriterVersion INT, readerFeatures ARRAY<STRING>, writerFeatures ARRAY<STRING>',
  domainMetadata: 'domain STRING, configuration STRING, removed BOOLEAN',
}).map(([name, ddl]) => field(name, struct(ddl)));

const CHUNK_ROWS = 2048;

/** Every column of a checkpoint but `add`. Each row has a value in one column only. */
export const OTHER_COLUMNS: Schema = [field('remove', REMOVE), ...OTHERS];

/** The `add` column, with typed statistics and partition values if the table asks for them. */
export function addColumn({ parsed }: CheckpointContent): Field {
  const typed = Object.entries({ stats_parsed: parsed?.stats, partitionValues_parsed: parsed?.partitionValues });
  const more = typed.flatMap(([name, fields]) => (fields?.length ? field(name, structOf(fields)) : []));
  return field('add', structOf([...ADD.fields, ...more]));
}

/** The add actions as chunks of rows whose only column is `add`. */
export function addRows({ actions, statsAsJson, parsed }: CheckpointContent, add: Field): Iterable<Row[]> {
  return rowsOf([add], 'add', actions.adds, (file) => ({
    ...file,
    dataChange: false,
    stats: statsAsJson ? file.stats : undefined,
    ...(parsed && parsedFields(file)),
  }));
}

/** All other actions as chunks of rows of `OTHER_COLUMNS`. */
export function* otherRows({ actions }: CheckpointContent): Iterable<Row[]> {
  const { protocol, metadata, txns, domains, removes } = actions;
  yield [
    ...rowsOf(OTHER_COLUMNS, 'protocol', [protocol]),
    ...rowsOf(OTHER_COLUMNS, 'metaData', [metadata]),
    ...rowsOf(OTHER_COLUMNS, 'txn', txns, (txn) => ({ ...txn, version: txn.exactVersion ?? txn.version })),
    ...rowsOf(OTHER_COLUMNS, 'domainMetadata', domains),
  ].flat();
  yield* rowsOf(OTHER_COLUMNS, 'remove', removes, (file) => ({ ...file, dataChange: false }));
}

function* rowsOf<T>(
  schema: Schema,
  name: string,
  actions: readonly T[],
  toJson: (action: T) => unknown = (each) => each,
): Iterable<Row[]> {
  for (let at = 0; at < actions.length; at += CHUNK_ROWS) {
    yield actions
      .slice(at, at + CHUNK_ROWS)
      .map((action) => schema.map((each) => (each.name === name ? toValue(each.type, toJson(action)) : null)));
  }
}

function parsedFields({ stats, partitionValues }: AddFile): object {
  const present = Object.entries(partitionValues).filter(([, value]) => value !== '');
  const fields = { partitionValues_parsed: Object.fromEntries(present) };
  try {
    // Numbers stay text until their column's type is known, so that none loses a digit.
    return { ...fields, stats_parsed: parse(stats ?? 'null', null, (digits) => digits) };
  } catch {
    return fields;
  }
}

/** A statistic that does not fit its column's type becomes null, which at worst keeps a file from being skipped. */
function toValue(type: DataType, json: unknown): Value {
  if (json == null) return null;
  switch (type.kind) {
    case 'struct':
      return type.fields.map((each) => toValue(each.type, (json as Record<string, unknown>)[each.name]));
    case 'map':
      return Object.entries(json) as Value[];
    case 'array':
      return json as Value[];
    default:
      if (typeof json === 'string') return parseValue(type, json) ?? null;
      if (typeof json === 'number') return type.kind === 'long' ? BigInt(json) : json;
      return typeof json === 'boolean' && type.kind === 'boolean' ? json : null;
  }
}

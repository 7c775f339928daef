/** Stages small flat batches without DuckDB, because even one DuckDB statement would take longer than the whole job. */
import { groupBy } from '../../core/group-by.js';
import { fieldIndex, sameType, type Schema } from '../../core/types.js';
import type { Row } from '../../core/values.js';
import type { Metadata, PartitionValues } from '../../delta/actions.js';
import { mappingMode } from '../../delta/column-mapping.js';
import { encodePartition } from '../../delta/partitions.js';
import { schemaOf } from '../../delta/schema.js';
import { encodeStats, type ColumnStats, type LeafColumn } from '../../delta/stats.js';
import { isRelation, type RowBlock, type RowSet } from '../../engine/job.js';
import { writeLocal } from '../../parquet/files.js';
import { encodeLite, liteCanWrite, MAX_LITE_VALUES } from '../../parquet/small-writer.js';
import type { Target } from '../target.js';
import { assertKnown } from './conform.js';
import { boundsOf, shapeOf, type FileShape, type NewFile } from './new-files.js';
import { hasExpressions, notNull } from './rules.js';
import type { BrokenRow } from './violations.js';

const shapes = new WeakMap<Metadata, FileShape | undefined>();

/** Returns undefined if the table needs DuckDB for its types, its expressions or the field ids of column mapping. */
function plainShape(target: Target): FileShape | undefined {
  const { metadata } = target;
  if (!shapes.has(metadata)) {
    const shape = shapeOf(target);
    const isPlain = mappingMode(target) === 'none' && liteCanWrite(shape.stored, []) && !hasExpressions(metadata);
    shapes.set(metadata, isPlain ? shape : undefined);
  }
  return shapes.get(metadata);
}

export interface SmallBatch {
  readonly shape: FileShape;
  /** The rows that break no constraint, with the table's schema. */
  readonly rows: Row[];
  readonly broken: BrokenRow[];
}

/** Separates valid rows from those that break NOT NULL. Returns undefined if the batch must go through DuckDB. */
export function asSmallBatch(target: Target, sets: readonly RowSet[], carry: number): SmallBatch | undefined {
  const shape = sets.some(isRelation) ? undefined : plainShape(target);
  if (!shape) return undefined;
  const own = schemaOf(target.metadata);
  const blocks = sets as readonly RowBlock[];
  if (blocks.reduce((sum, { rows }) => sum + rows.length, 0) * own.length > MAX_LITE_VALUES) return undefined;
  const required = [...own.keys()].filter((index) => !own[index].nullable);
  const batch: SmallBatch = { shape, rows: [], broken: [] };
  for (const { schema, rows } of blocks) {
    const given = schema.slice(0, schema.length - carry);
    const sources = sourcesOf(given, own);
    if (!sources) return undefined;
    for (const input of rows) {
      const row = sources.map((source) => (source < 0 ? null : input[source]));
      for (const { index } of shape.partitions) if ((row[index] as string | null)?.length === 0) row[index] = null;
      const missing = required.find((index) => row[index] === null);
      if (missing === undefined) batch.rows.push(row);
      else batch.broken.push({ ...notNull(own[missing].name), row, carried: input.slice(given.length) });
    }
  }
  return liteCanWrite(shape.stored, storedValues(shape, batch.rows)) ? batch : undefined;
}

/** Finds the position of each table column among those given, or -1. Returns undefined if any needs a cast. */
function sourcesOf(given: Schema, own: Schema): number[] | undefined {
  assertKnown(given, own);
  const sources = own.map(({ name }) => fieldIndex(given, name));
  return sources.every((source, i) => source < 0 || sameType(given[source].type, own[i].type)) ? sources : undefined;
}

/** Encodes one file for each partition in the batch. */
export async function encodeSmallBatch({ shape, rows }: SmallBatch): Promise<NewFile[]> {
  const { partitions, stored, statistics } = shape;
  const partitionOf = (row: Row): PartitionValues =>
    encodePartition(
      partitions,
      partitions.map(({ index }) => row[index]),
    );
  const files: NewFile[] = [];
  for (const part of groupBy(rows, (row) => JSON.stringify(partitionOf(row)))) {
    const bytes = await encodeLite(stored, storedValues(shape, part));
    const columns = statistics.map((column) => statsOf(column, part));
    const stats = encodeStats(part.length, columns);
    const partitionValues = partitionOf(part[0]);
    files.push({ partitionValues, size: bytes.length, stats, place: (path) => writeLocal(path, bytes) });
  }
  return files;
}

function storedValues({ storedIndices }: FileShape, rows: readonly Row[]): Row[] {
  return rows.map((row) => storedIndices.map((index) => row[index]));
}

function statsOf(column: LeafColumn, rows: readonly Row[]): ColumnStats {
  const values = rows.map((row) => row[column.positions[0]]).filter((value) => value !== null);
  // A lone surrogate is stored as U+FFFD, which sorts differently, so the bounds are taken from the stored text.
  const stored = values.map((value) => (typeof value === 'string' ? value.toWellFormed() : value));
  return { column, nullCount: rows.length - values.length, ...boundsOf(column, stored) };
}

/** Statistics for files whose rows did not all pass through Silt, from what their footers say of each row group. */
import { groupBy } from '../../core/group-by.js';
import { field, LONG, STRING } from '../../core/types.js';
import { parseValue } from '../../delta/partitions.js';
import { type ColumnStats, compareText, encodeStats, hasBounds, type LeafColumn } from '../../delta/stats.js';
import { pathList, plainPath } from '../../engine/file-list.js';
import type { Job } from '../../engine/job.js';
import { sql } from '../../relation/relation.js';
import type { FileShape } from './new-files.js';

/** A column's part in one row group. */
type Chunk = [
  file: string,
  group: bigint,
  rows: bigint,
  path: string,
  nulls: bigint | null,
  min: string | null,
  max: string | null,
];
const CHUNK = [STRING, LONG, LONG, STRING, LONG, STRING, STRING].map((type, i) => field(`c${i}`, type));

/** The `stats` of each local file; undefined for one without rows. */
export async function footerStats(
  job: Job,
  shape: FileShape,
  paths: readonly string[],
): Promise<(string | undefined)[]> {
  if (paths.length === 0) return [];
  const plain = paths.map((path) => plainPath(job, path));
  const chunks = (await job.collect({
    schema: CHUNK,
    sql: sql`SELECT file_name, row_group_id, row_group_num_rows, path_in_schema, stats_null_count,
      stats_min_value, stats_max_value FROM parquet_metadata(${pathList(plain)})`,
  })) as Chunk[];
  const byFile = new Map(groupBy(chunks, ([file]) => file).map((ofFile) => [ofFile[0][0], ofFile]));
  return plain.map((path) => statsOf(shape, byFile.get(path) ?? []));
}

function statsOf({ statistics }: FileShape, chunks: readonly Chunk[]): string | undefined {
  const groups = new Map(chunks.map(([, group, rows]) => [group, Number(rows)]));
  const rows = [...groups.values()].reduce((sum, each) => sum + each, 0);
  const byColumn = new Map(groupBy(chunks, ([, , , path]) => path).map((each) => [each[0][3], each]));
  const columns = statistics.map((column) => {
    const own = byColumn.get(column.physicalPath.join(', ')) ?? [];
    // A list or a map has no chunks under its own name, and two columns may be spelt alike.
    return own.length === groups.size ? columnStats(column, own) : { column };
  });
  return rows > 0 ? encodeStats(rows, columns) : undefined;
}

function columnStats(column: LeafColumn, chunks: readonly Chunk[]): ColumnStats {
  const { type } = column.field;
  if (chunks.some(([, , , , nulls]) => nulls === null)) return { column };
  const nullCount = chunks.reduce((sum, [, , , , nulls]) => sum + Number(nulls), 0);
  if (!hasBounds(type)) return { column, nullCount };
  const bounds = chunks
    .filter(([, , rows, , nulls]) => nulls !== rows)
    .flatMap(([, , , , , min, max]) => [min, max])
    .map((text) => (text === null ? undefined : parseValue(type, text)));
  if (bounds.some((bound) => bound === undefined || Number.isNaN(bound))) return { column, nullCount };
  bounds.sort((a, b) => (typeof a === 'string' ? compareText(a, b as string) : Number(a! > b!) - Number(a! < b!)));
  return { column, nullCount, min: bounds[0], max: bounds.at(-1) };
}

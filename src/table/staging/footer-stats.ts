/** Computes Delta statistics for files that Spark wrote, from the statistics of each row group in their footers. */
import { parseValue } from '../../delta/partitions.js';
import { type ColumnStats, encodeStats, hasBounds, type LeafColumn } from '../../delta/stats.js';
import type { Job } from '../../engine/job.js';
import { readColumnChunks, type ColumnChunk } from '../../parquet/footer.js';
import { boundsOf, type FileShape } from './new-files.js';

/** Returns the `stats` of an add action for each local file, or undefined for a file without rows. */
export async function footerStats(
  job: Job,
  shape: FileShape,
  paths: readonly string[],
): Promise<(string | undefined)[]> {
  return (await readColumnChunks(job, paths)).map((chunks) => statsOf(shape, chunks));
}

function statsOf({ statistics }: FileShape, chunks: readonly ColumnChunk[]): string | undefined {
  const groups = new Map(chunks.map(({ rowGroup, rows }) => [rowGroup, rows]));
  const rows = [...groups.values()].reduce((sum, each) => sum + each, 0);
  const columns = statistics.map((column) => {
    const path = column.physicalPath.join(', ');
    const own = chunks.filter((chunk) => chunk.path === path);
    // A column gets no statistics unless it has exactly one chunk in each row group. A list or a map has none under
    // its own name, and a name with a comma in it can be mistaken for the path of a nested column.
    return own.length === groups.size ? columnStats(column, own) : { column };
  });
  return rows > 0 ? encodeStats(rows, columns) : undefined;
}

function columnStats(column: LeafColumn, chunks: readonly ColumnChunk[]): ColumnStats {
  const { type } = column.field;
  if (chunks.some(({ nulls }) => nulls === null)) return { column };
  const nullCount = chunks.reduce((sum, { nulls }) => sum + (nulls ?? 0), 0);
  if (!hasBounds(type)) return { column, nullCount };
  const bounds = chunks
    .filter(({ rows, nulls }) => nulls !== rows)
    .flatMap(({ min, max }) => [min, max])
    .map((text) => (text === null ? undefined : parseValue(type, text)));
  return { column, nullCount, ...boundsOf(column, bounds) };
}

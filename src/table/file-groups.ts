/** Groups a table's files for rewriting. */
import { groupBy } from '../core/group-by.js';
import type { AddFile } from '../delta/actions.js';
import type { TableLayout } from '../delta/features.js';
import { partitionColumnsOf, partitionId } from '../delta/partitions.js';
import { liveRecords } from '../delta/stats.js';

/** Files that are rewritten together. */
export type Bin = readonly AddFile[];

/** Bounds the footers that one statement holds, and the files borrowed from a remote store at a time. */
const MAX_BIN_FILES = 5000;

export function byPartition(layout: TableLayout, files: readonly AddFile[]): AddFile[][] {
  const columns = partitionColumnsOf(layout);
  if (columns.length === 0) return files.length > 0 ? [[...files]] : [];
  return groupBy(files, (file) => partitionId(columns, file.partitionValues));
}

/** Fills bins in the order of `files`, so that data that arrived in order of time keeps narrow statistics. */
export function pack(files: readonly AddFile[], binBytes: number): Bin[] {
  const bins: AddFile[][] = [];
  let bytes = Infinity;
  for (const file of files) {
    if (bytes + file.size > binBytes || bins[bins.length - 1].length === MAX_BIN_FILES) {
      bins.push([]);
      bytes = 0;
    }
    bins[bins.length - 1].push(file);
    bytes += file.size;
  }
  return bins;
}

/** Counts the files' rows that are not deleted. Returns undefined if the log lacks a file's row count. */
export function liveRowsIn(files: readonly AddFile[]): number | undefined {
  const total = files.reduce((sum, file) => sum + (liveRecords(file) ?? NaN), 0);
  return Number.isNaN(total) ? undefined : total;
}

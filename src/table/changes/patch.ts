/** Replaces a large file whose edits lie close together: the row groups around them are copied, not decoded. */
import { rm } from 'node:fs/promises';
import type { AddFile } from '../../delta/actions.js';
import { partitionColumnsOf, partitionId } from '../../delta/partitions.js';
import { fileLocation } from '../../delta/paths.js';
import { numRecords } from '../../delta/stats.js';
import type { Job } from '../../engine/job.js';
import { borrowAll } from '../../parquet/files.js';
import { appendRowGroups, copyRowGroups, rowGroupSizes } from '../../parquet/row-groups.js';
import { rowIdColumns } from '../scan.js';
import { discardFiles, type StageOptions } from '../stage.js';
import type { FileOptions } from '../staging/new-files.js';
import { move, stagingPath } from '../staging/unfinished.js';
import type { Table } from '../table.js';
import type { Target } from '../target.js';

/** Each patch can leave a small row group behind. Once they are this small on average, the file is written afresh. */
const MIN_ROWS_PER_GROUP = 50_000;

/** Positions in a file, both included. */
export interface RowSpan {
  first: number;
  last: number;
}

/** Stages what becomes of a span of the file's rows, or of all. */
export type WriteRows = (span?: RowSpan, extend?: StageOptions['extend']) => Promise<AddFile[]>;

/** The files that replace `file`, or undefined if all of it must be written again. */
export async function patchFile(
  job: Job,
  table: Table,
  target: Target,
  file: AddFile,
  edited: RowSpan,
  write: WriteRows,
  options: FileOptions,
): Promise<AddFile[] | undefined> {
  // Deleted rows would come back, and row ids that follow from positions would change.
  if (file.deletionVector || rowIdColumns(target).length > 0) return undefined;
  if ((numRecords(file) ?? 0) < 2 * MIN_ROWS_PER_GROUP) return undefined;
  const location = fileLocation(table.location, file.path);
  // The scan that found the edits has made sure that the file lies in the lake.
  const [path] = await borrowAll(job, table.context.store, [{ location, size: file.size }]);
  const plan = planPatch((await rowGroupSizes(path)) ?? [], edited);
  if (!plan) return undefined;

  const columns = partitionColumnsOf(target);
  const kept = await stagingPath(table, options);
  // The copy and its sync run while DuckDB encodes the edited rows. A failure is met where it is awaited.
  const copying = copyRowGroups(kept, path, plan.copied);
  const settled = copying.catch(() => undefined);
  try {
    let isCopied = false;
    const adds = await write(plan.span, async (written, partition) => {
      if (isCopied || partitionId(columns, partition) !== partitionId(columns, file.partitionValues)) return false;
      await copying;
      isCopied = await appendRowGroups(kept, written);
      if (isCopied) move(kept, written);
      return isCopied;
    });
    if (isCopied) return adds;
    // No new file could take them: another engine wrote the old one, the schema has changed, or no edited row is left.
    await discardFiles(table, adds);
    return undefined;
  } finally {
    await settled;
    await rm(kept, { force: true }).catch(() => undefined);
  }
}

/** The row groups to copy, and the rows of the others. Undefined unless it spares half of the file. */
function planPatch(sizes: readonly number[], edited: RowSpan): { copied: number[]; span: RowSpan } | undefined {
  const copied: number[] = [];
  const span = { ...edited };
  let rows = 0;
  for (const [position, size] of sizes.entries()) {
    const [first, last] = [rows, rows + size - 1];
    if (last < edited.first || first > edited.last) copied.push(position);
    else [span.first, span.last] = [Math.min(span.first, first), Math.max(span.last, last)];
    rows += size;
  }
  const pays = 2 * (span.last - span.first + 1) <= rows && rows >= sizes.length * MIN_ROWS_PER_GROUP;
  return pays ? { copied, span } : undefined;
}

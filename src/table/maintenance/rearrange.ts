/** Rewrites files without changing their rows, for both OPTIMIZE and automatic compaction. */
import { SiltError } from '../../core/errors.js';
import { removalOf, totalSize, type AddFile } from '../../delta/actions.js';
import type { CommitRequest } from '../../delta/commit.js';
import type { Snapshot } from '../../delta/snapshot.js';
import type { Job, JobOptions } from '../../engine/job.js';
import type { Relation } from '../../relation/relation.js';
import { liveRowsIn, type Bin } from '../file-groups.js';
import { rowIdColumns, scanFiles } from '../scan.js';
import { discardFiles, rowsIn } from '../stage.js';
import { copyToFiles } from '../staging/copy.js';
import type { Table } from '../table.js';
import { targetOf } from '../target.js';

export interface Rearrangement extends Pick<CommitRequest, 'parameters' | 'userName'> {
  /** Divides the rows of a bin among new files. By default a bin becomes one file. */
  split?(job: Job, rows: Relation, bin: Bin): Promise<Relation[]>;
}

export type Rearranged = Omit<CommitRequest, 'base'> & { readonly adds: AddFile[] };

/** Stages the new files, and returns the commit that puts them in place of the old. */
export async function rearrange(
  jobs: JobOptions,
  table: Table,
  base: Snapshot,
  bins: readonly Bin[],
  { split = async (_, rows) => [rows], parameters, userName }: Rearrangement,
): Promise<Rearranged> {
  const target = targetOf(base, base);
  const adds: AddFile[] = [];
  const removed = bins.flat();
  try {
    for (const bin of bins) {
      const options = { dataChange: false, extra: rowIdColumns(base), partition: bin[0].partitionValues };
      // Each bin gets its own job, so that the temporary tables and borrowed files of a large table do not pile up.
      await table.context.engine.withJob(jobs, async (job) => {
        const rows = await scanFiles(job, table, base, bin, { rowIds: true });
        for (const part of await split(job, rows, bin))
          adds.push(...(await copyToFiles(job, table, target, part, options)));
      });
    }
    assertSameCount(table, removed, adds);
    jobs.signal?.throwIfAborted();
  } catch (error) {
    await discardFiles(table, adds);
    throw error;
  }
  const now = table.context.clock.now();
  const removes = removed.map((file) => removalOf(file, now, false));
  const metrics = metricsOf(removed, adds);
  return { operation: 'OPTIMIZE', parameters, userName, metrics, adds, removes, keepsRowIds: true };
}

/** VACUUM will delete the old files, so a file that gave fewer rows than the log says must not pass unnoticed. */
function assertSameCount(table: Table, removed: Bin, adds: Bin): void {
  const expected = liveRowsIn(removed);
  if (expected === undefined || expected === rowsIn(adds)) return;
  const message = `The files of ${table.name} that were to be rewritten hold ${rowsIn(adds)} rows, but its log says ${expected}`;
  throw new SiltError('corrupt', 'ROW_COUNT_MISMATCH', message);
}

function metricsOf(removed: Bin, adds: Bin): Record<string, number> {
  const sizes = adds.map(({ size }) => size).sort((a, b) => a - b);
  const sizeAt = (fraction: number): number =>
    sizes[Math.min(sizes.length - 1, Math.floor(fraction * sizes.length))] ?? 0;
  return {
    numAddedFiles: adds.length,
    numRemovedFiles: removed.length,
    numAddedBytes: totalSize(adds),
    numRemovedBytes: totalSize(removed),
    minFileSize: sizeAt(0),
    p25FileSize: sizeAt(0.25),
    p50FileSize: sizeAt(0.5),
    p75FileSize: sizeAt(0.75),
    maxFileSize: sizeAt(1),
    numDeletionVectorsRemoved: removed.filter((file) => file.deletionVector).length,
  };
}

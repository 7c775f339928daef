import { MS_PER_DAY } from '../../core/values.js';
import { totalSize, type AddFile } from '../../delta/actions.js';
import { assertWritable } from '../../delta/features.js';
import { targetFileBytes } from '../../delta/properties.js';
import type { Snapshot } from '../../delta/snapshot.js';
import { liveRecords } from '../../delta/stats.js';
import type { Job } from '../../engine/job.js';
import { discardFiles } from '../stage.js';
import type { Table } from '../table.js';
import { byPartition, pack, rearrange, type Bin } from './rearrange.js';

/** A tier is merged once it has this many files, and the next tier's files have this many times the rows. */
const FAN_IN = 16;
const DEFAULT_FILE_BYTES = 128 * 2 ** 20;

/** A partition that has had no write for this long will not fill its tiers, so fewer files are worth merging. */
const COLD_AFTER_MS = MS_PER_DAY;
const COLD_FAN_IN = 4;

/** Files of this size are cheap to read and dear to merge, so behind a backlog they wait until there are this many. */
const FAIR_FILE_BYTES = 2 ** 20;
const MAX_WAITING_FILES = 256;

/** One run stops at the first of these, so that little work is lost to a conflict or a shutdown. */
const MAX_RUN_BYTES = 512 * 2 ** 20;
const MAX_RUN_FILES = 20_000;
const MAX_RUN_BINS = 200;

export type Compaction =
  | {
      readonly kind: 'compacted';
      readonly snapshot: Snapshot;
      readonly filesRemoved: number;
      readonly filesAdded: number;
    }
  | { readonly kind: 'nothing-due' | 'gave-way' };

/** By rows, since the bytes of a tiny file are mostly its footer, and would not grow with merging. */
function tierOf(file: AddFile): number {
  return Math.floor(Math.log2(Math.max(1, liveRecords(file) ?? file.size / 100)) / Math.log2(FAN_IN));
}

/** The highest full tier with all below it. A merged file lands in a higher tier, which bounds how often a row moves. */
function dueFiles(files: readonly AddFile[], nowMs: number): AddFile[] {
  const isCold = files.every(({ modificationTime }) => modificationTime < nowMs - COLD_AFTER_MS);
  const tiers = files.map(tierOf);
  const counts: number[] = [];
  for (const tier of tiers) counts[tier] = (counts[tier] ?? 0) + 1;
  const full = counts.findLastIndex((count) => count >= (isCold ? COLD_FAN_IN : FAN_IN));
  return files.filter((_, index) => tiers[index] <= full);
}

/** What the next run would merge; empty if nothing is due. It reads no file. */
export function planCompaction(snapshot: Snapshot, nowMs: number, { hasBacklog = false } = {}): Bin[] {
  if (snapshot.numFiles < COLD_FAN_IN) return [];
  const fileBytes = targetFileBytes(snapshot.metadata) ?? DEFAULT_FILE_BYTES;
  const small = snapshot.files().filter(({ size }) => size < fileBytes / 2);
  const tiny = small.filter(({ size }) => size < FAIR_FILE_BYTES);
  const candidates = hasBacklog && small.length - tiny.length < MAX_WAITING_FILES ? tiny : small;
  const bins = byPartition(snapshot, candidates).flatMap((files) => pack(dueFiles(files, nowMs), fileBytes));
  const run: Bin[] = [];
  let [bytes, files] = [0, 0];
  for (const bin of bins.filter(({ length }) => length > 1).sort((a, b) => b.length - a.length)) {
    if (bytes >= MAX_RUN_BYTES || files >= MAX_RUN_FILES || run.length === MAX_RUN_BINS) break;
    run.push(bin);
    bytes += totalSize(bin);
    files += bin.length;
  }
  return run;
}

/** Merges the tiers that are due, in one commit. More may be due afterwards. The job's signal abandons it. */
export async function compactTiers(
  job: Job,
  table: Table,
  { filePrefix, hasBacklog }: { filePrefix?: string; hasBacklog?: boolean } = {},
): Promise<Compaction> {
  const base = await table.log.latest();
  const bins = base ? planCompaction(base, table.context.clock.now(), { hasBacklog }) : [];
  if (!base || bins.length === 0) return { kind: 'nothing-due' };
  assertWritable(base.protocol, table.name);
  const parameters = { predicate: [], zOrderBy: [], clusterBy: [], auto: true };
  const request = await rearrange({ kind: 'maintenance', signal: job.signal }, table, base, bins, {
    filePrefix,
    parameters,
  });
  const outcome = await table.log.commit({ ...request, base });
  if (outcome.kind === 'committed') {
    return {
      kind: 'compacted',
      snapshot: outcome.snapshot,
      filesRemoved: bins.flat().length,
      filesAdded: request.adds.length,
    };
  }
  await discardFiles(table, request.adds);
  return { kind: 'gave-way' };
}

/** RESTORE leaves a table's `txn` alone, so only its log tells which batches it has undone. */
import { codeOf, unless } from '../../core/errors.js';
import type { Commit } from '../../delta/history.js';
import type { Snapshot } from '../../delta/snapshot.js';
import type { Restore } from '../checkpoint/record.js';
import type { StoredProgress } from '../contracts/execution.js';
import { versionOf } from './stored-progress.js';

/** Every batch record repeats the list of RESTOREs, so the list is bounded. */
const MAX_RESTORES = 100;

/** Reads the commits of other writers that the stream has not looked at yet. */
export async function recordRestores(stored: StoredProgress, snapshot: Snapshot | undefined): Promise<void> {
  const { restores, lastCommit, table } = stored;
  const latest = versionOf(snapshot);
  if (lastCommit?.version === restores.through + 1) restores.through++;
  const unseen = lastCommit && restores.through < latest ? table.log.commits(restores.through + 1, latest) : [];
  try {
    for await (const commit of unseen) {
      const to = commit.commitInfo?.operation === 'RESTORE' ? await targetOf(stored, commit) : undefined;
      if (to !== undefined) restores.list = [...restores.list, { at: commit.version, to }].slice(-MAX_RESTORES);
      restores.through = commit.version;
    }
  } catch (error) {
    if (codeOf(error) !== 'VERSION_NOT_FOUND') throw error;
  }
  restores.through = Math.max(restores.through, latest);
}

/** Returns the inclusive ranges of versions that RESTOREs have undone. A later RESTORE can undo an earlier one. */
export function undoneVersions(restores: readonly Restore[]): [from: number, to: number][] {
  const ranges: [number, number][] = [];
  let reach = Infinity;
  for (const { at, to } of restores.toReversed()) {
    if (at > reach) continue;
    ranges.push([to + 1, at]);
    reach = to;
  }
  return ranges;
}

async function targetOf({ table }: StoredProgress, { commitInfo }: Commit): Promise<number | undefined> {
  const { version, timestamp } = commitInfo?.operationParameters ?? {};
  if (/^\d+$/.test(String(version))) return Number(version);
  const time = String(timestamp).replaceAll('"', '').replace(' ', 'T');
  const ms = /^\d+$/.test(time) ? Number(time) : Date.parse(/T[\d:.]+$/.test(time) ? `${time}Z` : time);
  if (Number.isNaN(ms)) return undefined;
  return unless(['TIMESTAMP_OUT_OF_RANGE'], table.log.versionAt(ms, 'atOrBefore'));
}

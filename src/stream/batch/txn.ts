/** Asks a table which of a stream's batches it holds. Its `txn` tells that, or its log if the `txn` has expired. */
import { codeOf } from '../../core/errors.js';
import type { Commit } from '../../delta/history.js';
import { durationProperty } from '../../delta/properties.js';
import type { Snapshot } from '../../delta/snapshot.js';
import type { StreamCommit } from '../checkpoint/record.js';
import type { StoredProgress } from '../contracts/execution.js';
import { outOfDate, runsElsewhere } from './errors.js';

/** Looks for a batch's commit in versions `from` to `to`. `cleaned` means that those log entries are gone. */
export async function findCommit(
  { table, appId }: StoredProgress,
  batchId: number,
  [from, to]: [number, number],
): Promise<Commit | 'absent' | 'cleaned'> {
  if (from > to) return 'absent';
  try {
    for await (const commit of table.log.commits(from, to)) {
      if (commit.txns.some((txn) => txn.appId === appId && txn.version === batchId)) return commit;
    }
    return 'absent';
  } catch (error) {
    if (codeOf(error) === 'VERSION_NOT_FOUND') return 'cleaned';
    throw error;
  }
}

export function txnsExpire(snapshot: Snapshot | undefined): boolean {
  return !!snapshot && durationProperty(snapshot.metadata, 'delta.setTransactionRetentionDuration') !== undefined;
}

/** Returns true if `lastCommit` is the newest commit of this stream that the table holds. */
export async function endsWith(
  stored: StoredProgress,
  snapshot: Snapshot | undefined,
  lastCommit: StreamCommit | undefined,
): Promise<boolean> {
  const txn = snapshot?.txn(stored.appId);
  if (!lastCommit) return txn === undefined;
  if (snapshot?.metadata.id !== lastCommit.tableId) return false;
  if (txn) return txn.version === lastCommit.batchId;
  const { batchId, version } = lastCommit;
  if (version !== undefined && version > snapshot.version) return false;
  const commit = version === undefined ? 'cleaned' : await findCommit(stored, batchId, [version, version]);
  return commit === 'cleaned' ? txnsExpire(snapshot) : commit !== 'absent';
}

/** Fails unless the stream's next batch may be committed on this snapshot. */
export async function assertCurrent(stored: StoredProgress, snapshot: Snapshot | undefined): Promise<void> {
  const { setup, lastCommit, ledger } = stored;
  const txn = snapshot?.txn(stored.appId);
  if (txn && txn.version > (lastCommit?.batchId ?? -1)) throw runsElsewhere(setup);
  if (!(await endsWith(stored, snapshot, lastCommit))) throw outOfDate();
  // Without a `txn`, only the ledger shows that another daemon went on while this one was paused.
  if (!txn && !(await ledger.isCurrent())) throw outOfDate();
}

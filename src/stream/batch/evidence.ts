/** What a table says about a stream's batches: its `txn` and, since that can expire, its log. */
import { codeOf } from '../../core/errors.js';
import type { Commit } from '../../delta/history.js';
import { durationProperty } from '../../delta/properties.js';
import type { Snapshot } from '../../delta/snapshot.js';
import type { StreamCommit } from '../checkpoint/record.js';
import type { StoredProgress } from '../contracts/execution.js';
import { outOfDate, rival } from './mismatches.js';

/** The commit of a batch among versions `from` to `to`. `cleaned` means that the log can no longer tell. */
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

/** Whether the table holds the stream's batches up to `landing`, and shows no later one. */
export async function endsWith(
  standing: StoredProgress,
  snapshot: Snapshot | undefined,
  landing: StreamCommit | undefined,
): Promise<boolean> {
  const txn = snapshot?.txn(standing.appId);
  if (!landing) return txn === undefined;
  if (snapshot?.metadata.id !== landing.tableId) return false;
  if (txn) return txn.version === landing.batchId;
  const { batchId, version } = landing;
  if (version !== undefined && version > snapshot.version) return false;
  const commit = version === undefined ? 'cleaned' : await findCommit(standing, batchId, [version, version]);
  return commit === 'cleaned' ? txnsExpire(snapshot) : commit !== 'absent';
}

/** Fails unless the batch after `standing.last` may be committed on this snapshot. */
export async function assertCurrent(standing: StoredProgress, snapshot: Snapshot | undefined): Promise<void> {
  const { setup, lastCommit: landing, ledger } = standing;
  const txn = snapshot?.txn(standing.appId);
  if (txn && txn.version > (landing?.batchId ?? -1)) throw rival(setup);
  if (!(await endsWith(standing, snapshot, landing))) throw outOfDate();
  // With no `txn` to stop it, a daemon that stalled could go on from a slot that another has long since folded.
  if (!txn && !(await ledger.isCurrent())) throw outOfDate();
}

/** Works out from storage alone how far a stream has come. It writes nothing to the table. */
import { SiltError } from '../../core/errors.js';
import type { Snapshot } from '../../delta/snapshot.js';
import { type Identity, unexplainedAppId } from '../checkpoint/identity.js';
import type { BatchRecord } from '../checkpoint/record.js';
import type { StoredProgress } from '../contracts/execution.js';
import type { StreamSetup } from '../contracts/setup.js';
import type { Sink } from '../contracts/stages.js';
import { endsWith, findCommit, txnsExpire } from './evidence.js';
import { checkpointLost, outOfDate, tableBehind, tableReplaced } from './mismatches.js';
import { advance, unstarted, versionOf } from './stored-progress.js';

/** Fails if the offsets and the table disagree. A recorded batch that the table lacks is left in `pending`. */
export async function recover(setup: StreamSetup, identity: Identity, sink: Sink): Promise<StoredProgress> {
  // A rival may be at work. The table can be ahead only of offsets read before it, and behind only those read after.
  const before = await setup.tables.open(setup.places.sink).log.latest();
  const standing = await readOffsets(setup, identity);
  const newest = standing.pending.at(-1);
  const isAhead = (snapshot: Snapshot | undefined): boolean =>
    (snapshot?.txn(standing.appId)?.version ?? -1) > (newest?.batchId ?? -1);
  if (isAhead(before)) throw checkpointLost(setup, 'has been rolled back');
  if (unexplainedAppId(identity, before, newest !== undefined)) {
    throw checkpointLost(setup, newest ? 'has been rolled back' : 'is missing or new');
  }
  const snapshot = await standing.table.log.latest();
  if (isAhead(snapshot)) throw outOfDate();
  await settleNewest(standing, snapshot, sink);
  return standing;
}

/** For reading receipts, which must work even when the table is gone. */
export async function recoverLedger(setup: StreamSetup, identity: Identity, sink: Sink): Promise<StoredProgress> {
  const standing = await readOffsets(setup, identity);
  try {
    await settleNewest(standing, await standing.table.log.latest(), sink);
  } catch (error) {
    if (!(error instanceof SiltError) || error.kind === 'transient') throw error;
    const note = await standing.offsets.readLanded();
    const landed = standing.pending.find((record) => record.attempt === note?.attempt);
    if (landed) advance(standing, landed, note?.version);
  }
  return standing;
}

/** A batch is recorded only after the one before it has landed, so only the newest is in doubt. */
export async function readOffsets(setup: StreamSetup, identity: Identity): Promise<StoredProgress> {
  const { lake, places } = setup;
  const standing = unstarted(setup, identity);
  const { ledger, offsets } = standing;
  await ledger.load();
  const { through } = ledger.manifest;
  const batches = await offsets.readAfter(through);
  if (!(await ledger.isCurrent())) throw outOfDate();
  const gap = batches.findIndex(([record], i) => record.batchId !== through + 1 + i);
  if (gap >= 0 || (through >= 0 && batches.length === 0)) {
    const file = `${lake.display(places.checkpoint)}/offsets/${through + 1 + Math.max(gap, 0)}`;
    throw new SiltError('corrupt', 'STATE_CORRUPT', `${file} is missing. Put it back, or reset the stream`);
  }
  if (batches.some(([record]) => record.streamId !== identity.id)) {
    const message = `The offsets in ${lake.display(places.checkpoint)} are another stream's. Reset the stream`;
    throw new SiltError('corrupt', 'STATE_CORRUPT', message);
  }
  for (const [i, [{ previous }]] of batches.slice(1).entries()) {
    const landed = batches[i].find((record) => record.attempt === previous?.attempt);
    advance(standing, landed ?? batches[i][0], landed && previous?.version);
  }
  standing.pending = batches.at(-1) ?? [];
  const newest = standing.pending.at(-1);
  if (newest) {
    standing.lastCommit = newest.previous;
    standing.restores = { list: newest.restores, through: newest.readVersion };
  }
  return standing;
}

async function settleNewest(standing: StoredProgress, snapshot: Snapshot | undefined, sink: Sink): Promise<void> {
  const { setup, pending, appId } = standing;
  const newest = pending.at(-1);
  if (!newest) return;
  if (!newest.effect) return advance(standing, newest, undefined);
  const note = await standing.offsets.readLanded();
  const noted = pending.find((record) => record.attempt === note?.attempt);
  const known = (noted ? note : undefined) ?? newest.previous;
  if (known && known.tableId !== snapshot?.metadata.id) throw tableReplaced(setup, !snapshot);
  if (noted && (await endsWith(standing, snapshot, note))) return advance(standing, noted, note?.version);

  const txn = snapshot?.txn(appId)?.version;
  const { batchId, readVersion, previous } = pending[0];
  if (snapshot && (txn === batchId || txn === undefined)) {
    const commit = await findCommit(standing, batchId, [readVersion + 1, versionOf(snapshot)]);
    if (typeof commit === 'object') {
      const made = (record: BatchRecord): boolean => !!record.effect && sink.made(record.effect, commit);
      return advance(standing, pending.findLast(made) ?? newest, commit.version);
    }
    if (txn === batchId) return advance(standing, newest, undefined);
    if (commit === 'cleaned' && (previous || txnsExpire(snapshot))) throw tableBehind(setup, batchId, undefined);
  }
  if (!(await endsWith(standing, snapshot, previous))) throw tableBehind(setup, batchId, txn);
}

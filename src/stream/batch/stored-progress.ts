import type { Snapshot } from '../../delta/snapshot.js';
import { appIdOf, type Identity } from '../checkpoint/identity.js';
import { Offsets } from '../checkpoint/offsets.js';
import type { BatchRecord } from '../checkpoint/record.js';
import type { StoredProgress } from '../contracts/execution.js';
import type { StreamSetup } from '../contracts/setup.js';
import { NO_ENTRIES } from '../ledger/keeper.js';
import { Ledger } from '../ledger/ledger.js';

const NO_IDENTITY: Identity = { id: '', source: '', explained: [], skipExisting: false };

/** A stream before its first batch. */
export function unstarted(setup: StreamSetup, identity = NO_IDENTITY): StoredProgress {
  const { lake, places, tables } = setup;
  return {
    setup,
    identity,
    appId: appIdOf(identity),
    offsets: new Offsets(lake, places.checkpoint),
    ledger: new Ledger(setup, (ledger) => setup.kind.keepEntries?.(ledger, setup) ?? NO_ENTRIES),
    table: tables.open(places.sink),
    pending: [],
    restores: { list: [], through: -1 },
  };
}

/** Takes in a batch that has landed, as `version` if that is known. */
export function advance(standing: StoredProgress, record: BatchRecord, version: number | undefined): void {
  const { batchId, attempt, effect } = record;
  standing.ledger.add(record, version);
  standing.last = record;
  standing.pending = [];
  if (effect) standing.lastCommit = { batchId, attempt, tableId: effect.tableId, version };
}

export function versionOf(snapshot: Snapshot | undefined): number {
  return snapshot?.version ?? -1;
}

/** The record that the source goes on from: the pending batch if there is one, or else the last committed. */
export function newestRecord({ pending, last }: Pick<StoredProgress, 'pending' | 'last'>): BatchRecord | undefined {
  return pending.at(-1) ?? last;
}

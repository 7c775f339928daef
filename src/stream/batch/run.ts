import type { Snapshot } from '../../delta/snapshot.js';
import type { Table } from '../../table/table.js';
import { appIdOf, type Identity } from '../checkpoint/identity.js';
import { Offsets } from '../checkpoint/offsets.js';
import type { BatchRecord, Landing, Restore } from '../checkpoint/record.js';
import type { StreamSetup } from '../context.js';
import { Ledger } from '../ledger/ledger.js';
import type { Processor, Sink, Source } from '../contracts/stages.js';

/** How far a stream has come, as storage tells it. */
export interface Standing {
  readonly setup: StreamSetup;
  readonly identity: Identity;
  readonly appId: string;
  readonly offsets: Offsets;
  readonly ledger: Ledger;
  readonly table: Table;
  /** The last batch that has landed. */
  last?: BatchRecord;
  /** The stream's last commit. */
  landing?: Landing;
  /** The records of the batch after `last`, amendments last, if it is recorded but has not landed. */
  pending: BatchRecord[];
  /** The table's RESTOREs, as far as version `through`. */
  restores: { list: Restore[]; through: number };
}

/** A stream between its recovery and its first failure. Nothing in it is repaired: a new one is read from storage. */
export interface Run extends Standing {
  readonly source: Source;
  readonly processor: Processor;
  readonly sink: Sink;
}

const NO_IDENTITY: Identity = { id: '', source: '', explained: [], skipExisting: false };

/** A stream before its first batch. */
export function unstarted(setup: StreamSetup, identity = NO_IDENTITY): Standing {
  const { lake, places, tables } = setup;
  return {
    setup,
    identity,
    appId: appIdOf(identity),
    offsets: new Offsets(lake, places.checkpoint),
    ledger: new Ledger(lake, places.checkpoint),
    table: tables.open(places.sink),
    pending: [],
    restores: { list: [], through: -1 },
  };
}

/** Takes in a batch that has landed, as `version` if that is known. */
export function advance(standing: Standing, record: BatchRecord, version: number | undefined): void {
  const { batchId, attempt, effect } = record;
  standing.ledger.add(record, version);
  standing.last = record;
  standing.pending = [];
  if (effect) standing.landing = { batchId, attempt, tableId: effect.tableId, version };
}

export function versionOf(snapshot: Snapshot | undefined): number {
  return snapshot?.version ?? -1;
}

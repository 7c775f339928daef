import type { LedgerEntry } from '../entry.js';
import type { BatchRejects } from '../rejects/reject.js';

/** What a batch does to its table. Each sink adds its own fields. Plain JSON, and a stored format. */
export interface StagedWrite {
  kind: string;
  /** The id of the table that it is for, or that it creates. */
  tableId: string;
}

/** A commit of this stream. */
export interface StreamCommit {
  batchId: number;
  attempt: string;
  tableId: string;
  /** Unknown when the log was cleaned before anyone looked. */
  version?: number;
}

/** A RESTORE at version `at` that took the table back to version `to`. */
export interface Restore {
  at: number;
  to: number;
}

/** `offsets/N`: all that it takes to finish batch N and to plan the next. A stored format. */
export interface BatchRecord {
  streamId: string;
  batchId: number;
  /** Counts up from 0 each time the record had to be replaced before it landed. */
  amendment: number;
  attempt: string;
  timeMs: number;
  /** The table's version when the batch was planned; -1 if there was no table. */
  readVersion: number;
  /** The stream's last commit before this batch. */
  previous?: StreamCommit;
  /** Whether a batch of this stream created the table. */
  ownsTable: boolean;
  /** Those between the stream's first commit and `readVersion`. */
  restores: Restore[];
  /** The source's own business. */
  position: unknown;
  /** The processor's own business. */
  state?: unknown;
  receipts: LedgerEntry[];
  rejects: BatchRejects;
  /** Absent only while there is no table and no schema to make one from, as when all input so far was rejected. */
  effect?: StagedWrite;
}

/** The three parts that a batch passes through: a source, a processor and a sink. The step knows only these. */
import type { Observable } from 'rxjs';
import type { Schema } from '../../core/types.js';
import type { Actions, AddFile } from '../../delta/actions.js';
import type { CommitOutcome } from '../../delta/commit.js';
import type { PreparedCommit } from '../../delta/log.js';
import type { Snapshot } from '../../delta/snapshot.js';
import type { Job, RowSet } from '../../engine/job.js';
import type { Decoded } from '../../formats/decoder.js';
import type { BatchRecord, Effect } from '../checkpoint/record.js';
import type { Sighting } from '../../sources/files/receipts/listing.js';
import type { Receipt } from '../../sources/files/receipts/receipt.js';
import type { ReplayPlan } from '../../sources/files/replay/plans.js';

/** Thrown before a batch is recorded to abandon the attempt, because what it was planned on has changed. */
export class Replan extends Error {}

/** One attempt at a batch. Nothing it writes counts until it is recorded, and any of it may be abandoned. */
export interface Attempt {
  readonly job: Job;
  readonly batchId: number;
  /** Starts the name of every file that the attempt writes, so that orphans can be told. */
  readonly filePrefix: string;
  /** The sink table as the batch was planned. */
  readonly snapshot: Snapshot | undefined;
  /** The last batch, which has landed. */
  readonly last: BatchRecord | undefined;
  /** Whether the stream created the table, or is about to. */
  readonly ownsTable: boolean;
  /** Whether the source's rows must end in the two PROVENANCE columns. */
  readonly provenance: boolean;
  readonly tally: Tally;
  /** If given, a sink may leave the syncs of its files here, unfinished. The batch is recorded only after them. */
  readonly syncs?: Promise<unknown>[];
  /** Set when the rows are only to be shown. Nothing may then be written to the lake. */
  readonly isPreview?: boolean;
}

/** A file that rows came from. PROVENANCE's first column is a position in the batch's list of these. */
export interface Origin {
  path: string;
  size: number;
  modifiedMs: number;
  /** How many of the batch's rows. */
  rows: number;
}

/** Accounts for the rows that the source yielded but that do not reach the table. `input` is an origin's position. */
export interface Tally {
  /** A row that came from many inputs, such as an aggregate, has neither input nor line. */
  reject(rejects: readonly { input?: number; line?: number; text: string; reason: string }[]): Promise<void>;
  /** Rows that the user's own filter or deduplication dropped. */
  drop(input: number, rows: number): void;
  /** For the source: names its inputs, before anything is reported. */
  begin(inputs: readonly { path: string; origin?: string }[]): void;
  /** For the source: stores the rejects that its receipts count already. */
  keep(rejects: Parameters<Tally['reject']>[0]): Promise<void>;
}

export interface Rows {
  /** Without provenance. Empty while it is not known. */
  schema: Schema;
  parts: RowSet[];
  /** Whether each row ends in the two PROVENANCE columns. */
  provenance: boolean;
  /** Further rows, which another engine has written to the sink's folder in this attempt. */
  staged?: AddFile[];
  /** For the results of an aggregation, the columns that tell its groups apart. */
  groupKeys?: string[];
}

export interface SourceBatch extends Rows {
  /** Recorded with the batch, and handed back as `last.position`. Plain JSON. */
  position: unknown;
  origins: Origin[];
  /** Starting with one for each origin, if the source keeps any. The step takes off what the tally was told. */
  receipts: Receipt[];
  /** The records that were read, whatever became of them. */
  inputRows: number;
  /** Those of them that `mode` dropped. */
  droppedRows?: number;
  /** How progress shows the position. */
  offset?: unknown;
  /** Stands for the rows that the decoder has left to another engine, whose processor must stage them. */
  delegated?: Decoded['delegated'];
  /** Asked after staging. False abandons the attempt, and the batch is planned again. */
  verify?(): Promise<boolean>;
  /** The attempt is given up before it is recorded, and the run goes on. */
  abandoned?(): void;
  landed?(): void | Promise<void>;
}

/** What a source held at some moment. */
export interface Mark {
  /** Whether all of that is committed, or has a reason to wait. */
  reached(): boolean;
}

export interface SourceStatus {
  /** Why the source cannot be read just now, or anything else that an operator should know. */
  notice?: string;
  /** Whether some of the backlog is ready for a batch. */
  hasWork: boolean;
  backlogFiles: number;
  backlogBytes: number;
  /** When the oldest input that still waits was first seen. */
  waitingSinceMs?: number;
  ignoredFields?: string[];
}

export interface Source {
  readonly description: string;
  /** The columns that its rows will have, as far as that is known before they are read. */
  schema(last: BatchRecord | undefined): Promise<Schema | undefined>;
  /** Emits when `next` may have something, also periodically. Subscribing starts the watching; tests need not. */
  readonly wakeups: Observable<void>;
  /** False when `next` would surely have nothing. It touches no storage, so that an idle stream costs nothing. */
  due(upTo?: Mark): boolean;
  /** The batch after `attempt.last`, not reaching past `upTo`; nothing if there is no new input. */
  next(attempt: Attempt, upTo?: Mark): Promise<SourceBatch | undefined>;
  /** The input of a recorded batch once more; nothing if it has changed or is gone. */
  again(attempt: Attempt, record: BatchRecord): Promise<SourceBatch | undefined>;
  /** A batch without input after `attempt.last`, for a processor whose watermark has moved. */
  empty(attempt: Attempt): SourceBatch;
  /** Looks at all of the source now. With `cleaned`, the mark also waits for `cleanSource`. */
  mark(options?: { cleaned?: boolean }): Promise<Mark>;
  status(): SourceStatus;
  /** What the source knows of files and the ledger does not. `skipped` adds the names that it passes over. */
  sightings?(options: { skipped: boolean }): Sighting[];
  /** Takes up a replay that has just been stored. */
  replay?(plan: ReplayPlan): void;
  close?(): void;
  /** Whether its schema is inferred, and can gain columns and wider types. */
  readonly evolves?: boolean;
  /** Keeps an inferred column as text, since the table's values do not fit the wider type. False if it has none such. */
  pinAsText?(path: readonly string[]): boolean;
}

export interface Processed extends Rows {
  /** Recorded with the batch, and handed back as `last.state`. Plain JSON that names files already published. */
  state?: unknown;
  /** Further fields of the batch's progress, such as `eventTime` and `stateOperators`. */
  progress?: Record<string, unknown>;
}

/** The definition's query, watermark and deduplication. Its files live in the checkpoint location's `state/`. */
export interface Processor {
  readonly needsProvenance: boolean;
  /** Refuses a definition that cannot run, or cannot go on from `last`. `input` is absent until a schema is known. */
  check(job: Job, input: Schema | undefined, last: BatchRecord | undefined): Promise<Schema | undefined>;
  process(attempt: Attempt, batch: SourceBatch): Promise<Processed>;
  /** Whether to run a batch although there is no input. */
  wantsEmptyBatch(last: BatchRecord): boolean;
  /** The names in `state/` that a record needs. Maintenance deletes the other files of batches that have landed. */
  stateFiles(record: BatchRecord): string[];
  /** The stream is stopping: ends work that runs elsewhere, which fails its attempt. */
  interrupt?(): void;
}

export interface CommitRequest {
  base: Snapshot | undefined;
  txn: { appId: string; version: number };
  /** `queryId` and `epochId`, for the table's history. */
  parameters: Record<string, string>;
}

export interface Sink {
  needsProvenance(snapshot: Snapshot | undefined): boolean;
  /** Refuses rows of this schema, by name, if the table cannot take them. Writes nothing. */
  check(snapshot: Snapshot | undefined, schema: Schema, last: BatchRecord | undefined): void;
  stage(attempt: Attempt, rows: Rows): Promise<Effect>;
  /** Whether the effect was staged for the table as it is now. If not, the batch is amended. */
  fits(effect: Effect, snapshot: Snapshot | undefined): boolean;
  /** Whether all of the effect's files are still there. */
  intact(effect: Effect): Promise<boolean>;
  /** The staged rows, for an amendment whose input is gone. */
  stagedRows(job: Job, effect: Effect): Promise<Rows>;
  /** One try. After a conflict the step looks at the table again, and calls again if the batch is still due. */
  commit(job: Job, effect: Effect, request: CommitRequest): Promise<CommitOutcome>;
  /** Gets the first try ready while the batch is being recorded, if the sink can. */
  prepare?(effect: Effect, request: CommitRequest): PreparedCommit | undefined;
  /** Whether a commit was made from this effect, and not from another amendment of its batch. */
  made(effect: Effect, commit: Actions): boolean;
  outputRows(effect: Effect): number;
  /** Deletes the files of an effect that was never recorded. Without this they wait for the sweep of orphans. */
  discard?(effect: Effect): Promise<void>;
}

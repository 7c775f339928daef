/** The three parts that a batch passes through: a source, a processor and a sink. The step knows only these. */
import type { Observable } from 'rxjs';
import type { Schema } from '../../core/types.js';
import type { Actions, AddFile } from '../../delta/actions.js';
import type { CommitOutcome } from '../../delta/commit.js';
import type { PreparedCommit } from '../../delta/log.js';
import type { Snapshot } from '../../delta/snapshot.js';
import type { Job, RowSet } from '../../engine/job.js';
import type { Decoded, Decoder } from '../../formats/decoder.js';
import type { Table } from '../../table/table.js';
import type { BatchRecord, StagedWrite } from '../checkpoint/record.js';
import type { StreamDefinition } from '../definition.js';
import type { LedgerEntry } from '../entry.js';
import type { SeenInput } from '../ledger/keeper.js';
import type { RejectCollector } from '../rejects/collector.js';
import type { Execution } from './execution.js';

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
  readonly rejects: RejectCollector;
  /** If given, a sink may leave the syncs of its files here, unfinished. The batch is recorded only after them. */
  readonly syncs?: Promise<unknown>[];
  /** Set when the rows are only to be shown. Nothing may then be written to the lake. */
  readonly isPreview?: boolean;
}

/** One input of a batch, such as a file or a commit. PROVENANCE's first column is a position in the batch's list of these. */
export interface BatchInput {
  path: string;
  size: number;
  modifiedMs: number;
  /** How many of the batch's rows. */
  rows: number;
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
  inputs: BatchInput[];
  /** The source's ledger entries, if it keeps any. The first belong to the origins, in their order. */
  receipts: LedgerEntry[];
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
  onAbandoned?(): void;
  onCommitted?(): void | Promise<void>;
}

/** What a source held at some moment. */
export interface DrainTarget {
  /** Whether all of that is committed, or has a reason to wait. */
  reached(): boolean;
}

export interface SourceStatus {
  /** Why the source cannot be read just now, or anything else that an operator should know. */
  notice?: string;
  /** Whether some of the backlog is ready for a batch. */
  hasWork: boolean;
  /** How much input is not committed yet, in the unit that suits the source. */
  lag: { amount: number; unit: string };
  backlogFiles?: number;
  backlogBytes?: number;
  /** When the oldest input that still waits was first seen. */
  waitingSinceMs?: number;
  ignoredFields?: string[];
}

export interface ReplayRequest {
  fromBatch?: number;
  paths?: string[];
  rejects?: boolean;
  dryRun?: boolean;
  force?: boolean;
}

export interface ReplayOutcome {
  dryRun: boolean;
  files: number;
  ranges: number;
  bytes: number;
}

export interface Source {
  readonly description: string;
  /** The columns that its rows will have, as far as that is known before they are read. */
  schema(last: BatchRecord | undefined): Promise<Schema | undefined>;
  /** Emits when `next` may have something, also periodically. Subscribing starts the watching; tests need not. */
  readonly wakeups: Observable<void>;
  /** False when `next` would surely have nothing. It touches no storage, so that an idle stream costs nothing. */
  mayHaveInput(upTo?: DrainTarget): boolean;
  /** The batch after `attempt.last`, not reaching past `upTo`; nothing if there is no new input. */
  next(attempt: Attempt, upTo?: DrainTarget): Promise<SourceBatch | undefined>;
  /** The input of a recorded batch once more; nothing if it has changed or is gone. */
  reread(attempt: Attempt, record: BatchRecord): Promise<SourceBatch | undefined>;
  /** A batch without input after `attempt.last`, for a processor whose watermark has moved. */
  emptyBatch(attempt: Attempt): SourceBatch;
  /** Looks at all of the source now. With `cleaned`, the mark also waits until the source has cleaned up that input. */
  drainTarget(options?: { cleaned?: boolean }): Promise<DrainTarget>;
  status(): SourceStatus;
  /** The inputs that the source has seen and the ledger does not describe. `skipped` adds those that it passes over. */
  seenInputs?(options: { skipped: boolean }): SeenInput[];
  /** Stores a replay for the next batches to carry out, or refuses it. It is called between two batches. */
  replay(execution: Execution, request: ReplayRequest): Promise<ReplayOutcome>;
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
  /** True if the query aggregates, so that `outputMode: update` needs a sink that upserts. */
  readonly aggregates?: boolean;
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

export interface SinkSetup {
  table: Table;
  definition: StreamDefinition;
  /** Whether the source's schema is inferred and can grow. */
  evolves: boolean;
  /** The columns that reach the sink as the decoder gave them, which has checked their NOT NULL. */
  checked: Schema;
  /** The schema under which a recorded batch was decoded, if its source has one. */
  decodedSchema(record: BatchRecord): Schema | undefined;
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
  stage(attempt: Attempt, rows: Rows): Promise<StagedWrite>;
  /** Whether the effect was staged for the table as it is now. If not, the batch is amended. */
  fits(effect: StagedWrite, snapshot: Snapshot | undefined): boolean;
  /** Whether all of the effect's files are still there. */
  intact(effect: StagedWrite): Promise<boolean>;
  /** The staged rows, for an amendment whose input is gone. */
  stagedRows(job: Job, effect: StagedWrite): Promise<Rows>;
  /** One try. After a conflict the step looks at the table again, and calls again if the batch is still due. */
  commit(job: Job, effect: StagedWrite, request: CommitRequest): Promise<CommitOutcome>;
  /** Gets the first try ready while the batch is being recorded, if the sink can. */
  prepare?(effect: StagedWrite, request: CommitRequest): PreparedCommit | undefined;
  /** Whether a commit was made from this effect, and not from another amendment of its batch. */
  made(effect: StagedWrite, commit: Actions): boolean;
  outputRows(effect: StagedWrite): number;
  /** Deletes the files of an effect that was never recorded. Without this they wait for the sweep of orphans. */
  discard?(effect: StagedWrite): Promise<void>;
}

export interface Parts {
  processor: Processor;
  sink: Sink;
  /** Absent for a source that gives rows rather than bytes. */
  decoder?: Decoder;
}

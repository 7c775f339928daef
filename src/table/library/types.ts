import type { AddFile } from '../../delta/actions.js';
import type { HistoryEntry } from '../../delta/history.js';

/** Values by column name. docs/library.md gives the JavaScript form of each type. */
export type TableRow = Record<string, unknown>;

export type Rows = Iterable<TableRow> | AsyncIterable<TableRow>;

export interface OpenOptions {
  /** The settings for a table at a URL. They are those of an entry of the daemon's `stores`, without `url`. */
  store?: Readonly<Record<string, string | boolean>>;
  /** The folder for temporary files. The default is the system's temporary folder. */
  scratchDir?: string;
  /** How much memory a scan or a write may use before it spills to `scratchDir`. */
  memoryLimitBytes?: number;
}

/** A point in a table's history: a version or a time. With neither, it is the newest version. */
export interface TimeTravel {
  version?: number;
  timestamp?: Date;
}

export interface ScanOptions extends TimeTravel {
  columns?: readonly string[];
  /** A condition in Spark SQL. */
  where?: string;
  /** The values of `:name` in `where`. */
  params?: Readonly<Record<string, string | number | bigint | boolean | null>>;
  signal?: AbortSignal;
}

/** Makes a write idempotent: it is skipped if the table has this version, or a later one, for `appId`. */
export interface Transaction {
  appId: string;
  version: number;
}

export interface AppendOptions {
  /** The rows' schema in Spark DDL; by default the table's. A new table needs it. */
  schema?: string;
  partitionBy?: readonly string[];
  properties?: Readonly<Record<string, string>>;
  mergeSchema?: boolean;
  txn?: Transaction;
  userName?: string;
  signal?: AbortSignal;
}

export interface OverwriteOptions extends AppendOptions {
  /** A condition in Spark SQL. Only the rows that meet it are replaced, and every new row must meet it. */
  replaceWhere?: string;
  overwriteSchema?: boolean;
}

export interface WriteResult {
  version: number;
  rows: number;
  /** Messages about changes that the caller did not ask for, such as turning on column mapping. */
  notes: readonly string[];
}

export interface Commit {
  /** The version that the change was planned on. */
  readVersion: number;
  /** The operation's name in the history. */
  operation: string;
  /** Parquet files that are complete and durable in the table's folder. Their rows are not checked. */
  adds?: readonly AddFile[];
  /** The files to remove, which must be live at `readVersion`. */
  removes?: readonly AddFile[];
  txn?: Transaction;
  userName?: string;
}

export interface Column {
  name: string;
  /** Spark's name for the type, such as `bigint` or `array<string>`. */
  type: string;
  nullable: boolean;
}

/** A table at one version. It never changes. */
export interface TableSnapshot {
  readonly version: number;
  readonly columns: readonly Column[];
  readonly partitionColumns: readonly string[];
  readonly properties: Readonly<Record<string, string>>;
  readonly numFiles: number;
  readonly sizeInBytes: number;
  files(): AddFile[];
  txnVersion(appId: string): number | undefined;
}

/** An open Delta table. Its methods fail only with a `SiltError`. */
export interface DeltaTable {
  snapshot(asOf?: TimeTravel): Promise<TableSnapshot>;
  /** Lists the table's commits, newest first. */
  history(limit?: number): Promise<HistoryEntry[]>;
  /** Streams rows, in no promised order. */
  scan(options?: ScanOptions): AsyncIterable<TableRow>;
  /** Appends rows in one commit, and creates the table if there is none. */
  append(rows: Rows, options?: AppendOptions): Promise<WriteResult>;
  overwrite(rows: Rows, options?: OverwriteOptions): Promise<WriteResult>;
  /** Adds and removes files that the caller wrote, and returns the new version. A conflict has the kind `conflict`. */
  commit(commit: Commit): Promise<number>;
  /** Finishes a log checkpoint that is due, and frees the engine. */
  close(): Promise<void>;
}

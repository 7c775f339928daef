import type { Schema } from '../core/types.js';
import type { Value } from '../core/values.js';
import type { Statement } from '../dialect/statements/ast.js';
import type { Job, RowSet } from '../engine/job.js';
import type { Relation } from '../relation/relation.js';

/** A function in FROM that the daemon supplies, such as `stream_files`. */
export type TableFunction = (job: Job, args: Value[]) => Promise<Relation>;

export interface SqlLimits {
  /** How long a query may run, the sending of its result included. */
  queryTimeoutMs: number;
  /** The same for a statement that writes. */
  writeTimeoutMs: number;
  /** A session that is unused for this long is dropped. */
  sessionIdleMs: number;
  /** Beyond this many sessions, the one that has been idle longest is dropped. */
  maxSessions: number;
}

export const DEFAULT_LIMITS: SqlLimits = {
  queryTimeoutMs: 10 * 60_000,
  writeTimeoutMs: 60 * 60_000,
  sessionIdleMs: 60 * 60_000,
  maxSessions: 1000,
};

export interface ExecuteRequest {
  sql: string;
  /** Values for `:name`: null, booleans, numbers, bigints, strings and arrays of them. */
  params?: Readonly<Record<string, unknown>>;
  /** Keeps USE, SET and temporary views between requests. Private to `userName` and `readOnly`. */
  session?: string;
  /** Who history credits with a commit. */
  userName?: string;
  /** Refuses whatever would change a table or the catalog. */
  readOnly?: boolean;
  /** Refuses a text of more than one statement. */
  single?: boolean;
  signal?: AbortSignal;
}

/** Valid only until the callback that receives it returns. */
export interface StatementResult {
  index: number;
  last: boolean;
  /** Empty for a statement that returns nothing. Names may repeat. */
  schema: Schema;
  job: Job;
  /** Read it with `job.stream(rows)`. */
  rows: RowSet;
  /** The statement itself, if it is one that changes a table or the catalog. */
  write?: Statement;
}

export interface ReadTableRequest {
  /** A catalog name, or a lake path with a slash in it. */
  table: string;
  versionAsOf?: number;
  timestampAsOf?: string;
  /** Column names, taken as they are. */
  columns?: readonly string[];
  /** A Spark SQL condition over the table's columns. */
  where?: string;
  /** What follows ORDER BY in Spark SQL. */
  orderBy?: string;
  limit?: number;
  offset?: number;
  signal?: AbortSignal;
}

export interface TableResult extends StatementResult {
  version: number;
}

import type { Schema } from '../core/types.js';
import type { Row } from '../core/values.js';
import type { DuckSql, Relation } from '../relation/relation.js';

/** Rows in memory. A small batch stays in this form from the decoder to the Parquet file, and never loads DuckDB. */
export interface RowBlock {
  readonly schema: Schema;
  readonly rows: readonly Row[];
}

/** Rows on their way somewhere: in memory, or as a query that is valid while its job is open. */
export type RowSet = RowBlock | Relation;

export function isRelation(set: RowSet): set is Relation {
  return 'sql' in set;
}

export interface JobOptions {
  /**
   * Queries and maintenance get their own share of memory and threads, so that they cannot starve the streams. `frugal` is
   * maintenance that spills to disk early, however much memory there is, and may fail with MEMORY_LIMIT on wide rows.
   */
  kind: 'stream' | 'query' | 'maintenance' | 'frugal';
  /** Interrupts what is running; the pending call fails with the signal's reason. */
  signal?: AbortSignal;
}

/**
 * One batch or statement: a DuckDB connection, opened at first need, with the temporary tables, scratch files and
 * borrowed files that its relations depend on. Calls run one after another.
 */
export interface Job {
  readonly signal?: AbortSignal;
  /** Runs a statement for its effect. */
  run(statement: DuckSql): Promise<void>;
  /** Streams a result in chunks. The job can do nothing else until the loop ends. */
  stream(set: RowSet): AsyncIterable<readonly Row[]>;
  /** A whole result, which the caller knows to be small. */
  collect(set: RowSet): Promise<Row[]>;
  /** Evaluates a relation once into a temporary table, which spills to disk. */
  materialize(relation: Relation): Promise<Relation>;
  /** Loads chunks of rows into a temporary table, in bounded memory. The chunks must not come from this job. */
  load(schema: Schema, chunks: AsyncIterable<readonly Row[]> | Iterable<readonly Row[]>): Promise<Relation>;
  /** The rows of all the sets, which share `schema`, as one relation. */
  union(schema: Schema, sets: readonly RowSet[]): Promise<Relation>;
  /** A new local path that is deleted with the job. */
  scratchPath(extension: string): string;
  /** Runs when the job closes, last in first out. */
  defer(cleanup: () => void | Promise<void>): void;
}

export interface Engine {
  /** Runs `work` and then closes its job. A job that never touches DuckDB costs nothing. */
  withJob<T>(options: JobOptions, work: (job: Job) => Promise<T>): Promise<T>;
  /** A new local path for what is made before its job. The caller deletes it, or else `close` does. */
  scratchPath(extension: string): string;
  close(): Promise<void>;
}

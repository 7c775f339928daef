import { field, INTEGER, LONG, type Schema } from '../core/types.js';
import type { Engine, Job, RowSet } from '../engine/job.js';

/** The options of a file source that say what its bytes mean. */
export interface FormatOptions {
  format?: 'auto' | 'json' | 'csv' | 'parquet' | 'text';
  schema?: string;
  schemaHints?: string;
  schemaEvolutionMode?: 'none' | 'addNewColumns' | 'rescue' | 'failOnNewColumns';
  mode?: 'QUARANTINE' | 'PERMISSIVE' | 'DROPMALFORMED' | 'FAILFAST';
  header?: boolean;
  sep?: string;
  quote?: string;
  encoding?: string;
  multiLine?: boolean;
  nullValue?: string;
  decimalSeparator?: '.' | ',';
  inferSchema?: boolean;
  dateFormat?: string;
  timestampFormat?: string;
  timeZone?: string;
}

/** Where reading stopped. It is stored with the file's receipt, so its shape is a stored format. */
export interface Cursor {
  /** The bytes of the file, as stored, that are accounted for. */
  offset: number;
  /** The lines, or for Parquet the rows, that are accounted for. */
  line: number;
  /** What else it takes to read on, such as the detected format and a CSV header. Small, and plain JSON. */
  state?: Record<string, unknown>;
}

/** A check of a large file that the decoder has started in a thread, ahead of the batch that reads the file. */
export interface EarlyCheck {
  /** Deletes the scratch file that the check has written. This never fails. */
  discard(): Promise<void>;
}

/** A range of a file, from its cursor up to `end`. */
export interface Input {
  /** The lake path, for messages. */
  path: string;
  /** Absent for a file that is read from its start. */
  cursor?: Cursor;
  /** The file's size when the batch was planned. Bytes beyond it are not to be read. */
  end: number;
  /** Quiet for `settleTime`, so content that may be cut short is taken as whole. */
  settled: boolean;
  /** It will never grow, so a record that is cut short is a bad one. */
  final?: boolean;
  /** Reads any range below `end`. Its failures are the caller's, and pass through the decoder untouched. */
  read(start: number, end: number): Promise<Buffer>;
  /** All of a small file that is in memory anyway. */
  bytes?: Buffer;
  /** What `checkAhead` gave for the file as it is now. */
  earlyCheck?: EarlyCheck;
  /** A local file of exactly `end` bytes, for reading by name. Absent while the file may be changing. */
  borrow?: () => Promise<string>;
  /** Where another engine finds a file of exactly `end` bytes. Absent while the file may be changing. */
  locate?: () => string;
  /** Decodes only the records that start on these lines, and passes over the others uncounted. */
  onlyLines?: Pick<ReadonlySet<number>, 'has'>;
}

export interface InputResult {
  /**
   * - `complete`: every byte up to `end` is accounted for.
   * - `more`: stopped at a record boundary to bound the batch; the next can go on at once.
   * - `unsettled`: the rest will be taken once the file has settled or grown.
   * - `waiting`: the rest cannot be taken until the file grows.
   * - `failed`: the rest cannot be read. Rows before the cursor stand.
   */
  outcome: 'complete' | 'more' | 'unsettled' | 'waiting' | 'failed';
  /** Why the rest was not taken, or a remark on a complete file. */
  reason?: string;
  cursor: Cursor;
  rows: number;
  rejectedRows: number;
  droppedRows: number;
}

export interface Reject {
  /** The position of the input in the request. */
  input: number;
  /** The line on which the record starts, from 1. */
  line: number;
  text: string;
  reason: string;
}

/** With `provenance`, each row ends in these two: its input's position in the request, and its line. */
export const PROVENANCE: Schema = [field('_silt_input', INTEGER, false), field('_silt_line', LONG, false)];

/** Field metadata in a request's schema: inference may not change the field's type, as if it were declared. */
export const FIXED = 'silt.fixed';

export interface DecodeRequest {
  inputs: readonly Input[];
  /** The schema that the last batch returned; absent at first. Options that have changed since outrank it. */
  schema?: Schema;
  /** Stop with `more` at the first record boundary after this many bytes, where the format can be resumed cheaply. */
  maxBytes: number;
  provenance: boolean;
  /** Receives each reject once, in chunks, so that a file of nothing but rejects fits in memory. */
  onRejects(rejects: Reject[]): Promise<void>;
}

/** Rows that a decoder has counted but left to another engine, whose processor must write them. */
export interface DelegatedRows {
  readonly countByInput: ReadonlyMap<number, number>;
}

export interface Decoded {
  /**
   * The schema of the rows, without provenance; empty while nothing could be inferred. An inferred one may have more
   * fields than the request's, at any depth, and wider types. Its field metadata must come back in the next request.
   */
  schema: Schema;
  parts: RowSet[];
  /** By input. One that `maxBytes` left untouched has `more` and its old cursor. */
  results: InputResult[];
  /** Fields in the input that the schema drops, as dotted paths. */
  ignoredFields: string[];
  delegated?: DelegatedRows;
}

export interface Decoder {
  /** The columns that are known before any input is seen. */
  readonly declaredSchema?: Schema;
  /** Whether new fields and wider types change the schema. */
  readonly evolves: boolean;
  decode(job: Job, request: DecodeRequest): Promise<Decoded>;
  /** Starts on a large local file of a later request, on the guess that it is like those before it. */
  checkAhead?(path: string, end: number, engine: Engine): EarlyCheck | undefined;
}

import { parseSchema } from '../../core/ddl.js';
import type { Row } from '../../core/values.js';
import { type Relation, sql } from '../../relation/relation.js';
import { filtered, named, toLong } from '../rows/named-rows.js';

/** Where a rejected record came from. The frame stores and shows these fields, and only the source interprets them. */
export interface RejectLocator {
  /** Names the input, such as a file. For a row that came from many inputs, it names the source. */
  path: string;
  line: number | null;
  /** The id of the read that met the record. A later ledger entry with the same read id withdraws the reject. */
  origin: string | null;
}

/** A reject as its batch record holds it. A stored format. */
export interface StoredReject extends RejectLocator {
  text: string;
  reason: string;
}

/** The rejects of one batch. A stored format. */
export interface BatchRejects {
  inline: StoredReject[];
  /** Parquet files in the checkpoint location's `rejects/`, for the rejects that do not fit in the record. */
  files: string[];
  count: number;
}

/** A reject's id is its `batch_id` with its `position` in that batch, and its time is the batch's. A stored format. */
export const REJECT_ROWS = parseSchema(
  'batch_id BIGINT, position BIGINT, time_ms BIGINT, path STRING, line BIGINT, text STRING, reason STRING, origin STRING',
);

export function rejectRow(batch: { batchId: number; timeMs: number }, position: number, reject: StoredReject): Row {
  const { path, line, text, reason, origin } = reject;
  const idAndTime = [batch.batchId, position, batch.timeMs].map(toLong);
  return [...idAndTime, path, toLong(line), text.toWellFormed(), reason.toWellFormed(), origin];
}

/** Leaves out the rejects whose input a later batch has read again. */
export function currentRejects(rejects: Relation, entries: Relation): Relation {
  return filtered(
    rejects,
    sql`WHERE NOT EXISTS (SELECT 1 FROM ${named(entries)} AS later WHERE later.origin = r.origin AND later.batch_id > r.batch_id)`,
  );
}

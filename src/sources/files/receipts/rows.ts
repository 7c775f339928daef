/** Receipts and rejects as the ledger's Parquet files hold them. Both schemas are stored formats. */
import { parseSchema } from '../../../core/ddl.js';
import type { Schema } from '../../../core/types.js';
import type { Row } from '../../../core/values.js';
import { ident, sql, type DuckSql, type Relation } from '../../../relation/relation.js';
import { finishedSignature, hash53, identityKeys } from './keys.js';
import type { Receipt, StoredReject } from './receipt.js';

/** `receipt` is the whole receipt as JSON; the other columns repeat what queries need. */
export const RECEIPT_ROWS = parseSchema(`
  path STRING, generation INT, batch_id BIGINT, version BIGINT, time_ms BIGINT, state STRING, reason STRING,
  size BIGINT, bytes_read BIGINT, row_count BIGINT, rejected BIGINT, dropped BIGINT, ended BOOLEAN,
  origin STRING, read_rows BIGINT, voids_from BIGINT,
  path_key DOUBLE, signature DOUBLE, inode_key DOUBLE, inode_time_key DOUBLE, receipt STRING`);

/** `position` counts the rejects of a batch. */
export const REJECT_ROWS = parseSchema(
  'batch_id BIGINT, position BIGINT, time_ms BIGINT, path STRING, line BIGINT, text STRING, reason STRING, origin STRING',
);

const long = (value: number | null | undefined): bigint | null => (value == null ? null : BigInt(Math.floor(value)));

export function receiptRow(receipt: Receipt): Row {
  const { read } = receipt;
  const [inodeKey = null, inodeTimeKey = null] = identityKeys(receipt);
  return [
    receipt.path,
    receipt.generation,
    long(receipt.batchId),
    long(receipt.version),
    long(receipt.timeMs),
    receipt.state,
    receipt.reason?.toWellFormed() ?? null,
    long(receipt.size),
    long(receipt.cursor?.offset ?? 0),
    long(receipt.rows),
    long(receipt.rejectedRows),
    long(receipt.droppedRows),
    receipt.ended !== undefined,
    read?.origin ?? null,
    long(read?.rows),
    long(read?.voidsFrom),
    hash53(receipt.path),
    finishedSignature(receipt),
    inodeKey,
    inodeTimeKey,
    JSON.stringify(receipt),
  ];
}

export function rejectRow(batch: { batchId: number; timeMs: number }, position: number, reject: StoredReject): Row {
  const { path, line, text, reason, origin } = reject;
  return [
    long(batch.batchId),
    long(position),
    long(batch.timeMs),
    path,
    long(line),
    text.toWellFormed(),
    reason.toWellFormed(),
    origin,
  ];
}

/** A subquery whose columns have the schema's names. */
export function named(relation: Relation): DuckSql {
  return sql`(SELECT * FROM (${relation.sql}) AS named(${relation.schema.map(({ name }) => ident(name))}))`;
}

/** The rows of a relation that a clause such as `WHERE …` leaves. */
export function filtered(relation: Relation, clause: DuckSql): Relation {
  return { schema: relation.schema, sql: sql`SELECT * FROM ${named(relation)} AS r ${clause}` };
}

/** Keeps each generation's newest receipt. */
export const NEWEST_OF_GENERATION = sql`QUALIFY batch_id = max(batch_id) OVER (PARTITION BY path, generation)`;

const JSON_COLUMN: Schema = parseSchema('receipt STRING');

export function receiptJson(rows: Relation): Relation {
  return { schema: JSON_COLUMN, sql: sql`SELECT receipt FROM ${named(rows)}` };
}

export function parseReceipt([json]: Row): Receipt {
  return JSON.parse(json as string) as Receipt;
}

/** The rejects that no later read of their range has withdrawn. */
export function standingRejects(rejects: Relation, receipts: Relation): Relation {
  return filtered(
    rejects,
    sql`WHERE NOT EXISTS (SELECT 1 FROM ${named(receipts)} AS later WHERE later.origin = r.origin AND later.batch_id > r.batch_id)`,
  );
}

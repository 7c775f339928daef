/** Queries the ledger for the byte ranges that batches have read. */
import { parseSchema } from '../../../core/ddl.js';
import type { Job } from '../../../engine/job.js';
import { type DuckSql, type Relation, sql } from '../../../relation/relation.js';
import { currentRejects } from '../../../stream/rejects/reject.js';
import { filtered, named } from '../../../stream/rows/named-rows.js';
import type { Read, Receipt } from '../receipts/receipt.js';
import { parseReceipt, receiptJson } from '../receipts/rows.js';

export type ReadReceipt = Receipt & { read: Read };

/** Returns all reads of each range, oldest first, for the ranges of which any read matches `where`. */
export async function readsByRange(job: Job, receipts: Relation, where: DuckSql): Promise<ReadReceipt[][]> {
  const chosen = filtered(receipts, sql`WHERE origin IN (SELECT origin FROM ${named(receipts)} WHERE ${where})`);
  const byOrigin = new Map<string, ReadReceipt[]>();
  for await (const chunk of job.stream(receiptJson(chosen))) {
    for (const receipt of chunk.map(parseReceipt) as ReadReceipt[]) {
      byOrigin.set(receipt.read.origin, [...(byOrigin.get(receipt.read.origin) ?? []), receipt]);
    }
  }
  const place = ([{ read }]: ReadReceipt[]): number[] => read.origin.split('.').map(Number);
  return [...byOrigin.values()]
    .map((reads) => reads.sort((a, b) => a.batchId - b.batchId))
    .sort((a, b) => place(a)[0] - place(b)[0] || place(a)[1] - place(b)[1]);
}

/** Returns those of a range's reads that no later one has replaced. */
export function inForce(reads: readonly ReadReceipt[]): ReadReceipt[] {
  return reads.filter(
    ({ batchId }) => !reads.some((later) => later.batchId > batchId && (later.read.voidsFrom ?? Infinity) <= batchId),
  );
}

/** Returns the line numbers of the current rejects, by read id. */
export async function rejectedLines(job: Job, rejects: Relation, receipts: Relation): Promise<Map<string, number[]>> {
  const rows = await job.collect({
    schema: parseSchema('origin STRING, lines ARRAY<BIGINT>'),
    sql: sql`SELECT origin, list(line ORDER BY line) FROM ${named(currentRejects(rejects, receipts))}
      WHERE origin IS NOT NULL AND line IS NOT NULL GROUP BY origin`,
  });
  return new Map(rows.map(([origin, lines]) => [origin as string, (lines as bigint[]).map(Number)]));
}

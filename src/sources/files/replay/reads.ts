/** What the ledger says about the ranges that batches have read. */
import { parseSchema } from '../../../core/ddl.js';
import type { Job } from '../../../engine/job.js';
import { joinSql, sql, type DuckSql, type Relation } from '../../../relation/relation.js';
import { undoneVersions } from '../../../stream/batch/restores.js';
import type { Standing } from '../../../stream/batch/run.js';
import type { Read, Receipt } from '../receipts/receipt.js';
import { filtered, named, parseReceipt, receiptJson, standingRejects } from '../receipts/rows.js';

export type ReadReceipt = Receipt & { read: Read };

/** The reads of each range for which `where` holds of any read, oldest first. */
export async function readsByOrigin(job: Job, receipts: Relation, where: DuckSql): Promise<ReadReceipt[][]> {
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

/** Those of a range's reads that no later one has replaced. */
export function inForce(reads: readonly ReadReceipt[]): ReadReceipt[] {
  return reads.filter(
    ({ batchId }) => !reads.some((later) => later.batchId > batchId && (later.read.voidsFrom ?? Infinity) <= batchId),
  );
}

/** The line of each standing reject, by origin. */
export async function rejectedLines(job: Job, rejects: Relation, receipts: Relation): Promise<Map<string, number[]>> {
  const rows = await job.collect({
    schema: parseSchema('origin STRING, lines ARRAY<BIGINT>'),
    sql: sql`SELECT origin, list(line ORDER BY line) FROM ${named(standingRejects(rejects, receipts))}
      WHERE origin IS NOT NULL AND line IS NOT NULL GROUP BY origin`,
  });
  return new Map(rows.map(([origin, lines]) => [origin as string, (lines as bigint[]).map(Number)]));
}

/** The first batch whose rows a RESTORE has undone and no replay has brought back. */
export async function firstUndoneBatch(job: Job, { ledger, restores }: Standing): Promise<number | undefined> {
  const ranges = undoneVersions(restores.list).map(([from, to]) => sql`version BETWEEN ${from} AND ${to}`);
  if (ranges.length === 0) return undefined;
  const rows = named((await ledger.rows(job)).receipts);
  const [[batchId]] = await job.collect({
    schema: parseSchema('batch_id BIGINT'),
    sql: sql`SELECT min(batch_id) FROM ${rows} AS r WHERE read_rows > 0 AND (${joinSql(ranges, sql` OR `)})
      AND NOT EXISTS (SELECT 1 FROM ${rows} AS later
        WHERE later.origin = r.origin AND later.batch_id > r.batch_id AND later.voids_from <= r.batch_id)`,
  });
  return batchId === null ? undefined : Number(batchId);
}

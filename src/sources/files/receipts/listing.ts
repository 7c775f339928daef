/** Receipts and rejects as users see them, over HTTP and in SQL. */
import { parseSchema } from '../../../core/ddl.js';
import { SiltError } from '../../../core/errors.js';
import type { Schema } from '../../../core/types.js';
import type { Row } from '../../../core/values.js';
import type { Job } from '../../../engine/job.js';
import { allOf, sql, text, type DuckSql, type Relation } from '../../../relation/relation.js';
import type { Ledger } from '../../../stream/ledger/ledger.js';
import type { Receipt } from './receipt.js';
import { filtered, named, NEWEST_OF_GENERATION, standingRejects } from './rows.js';

const DEFAULT_PAGE_ROWS = 1000;

export const FILE_COLUMNS = parseSchema(`path STRING, state STRING, reason STRING, size BIGINT, bytesRead BIGINT,
  rows BIGINT, rejectedRows BIGINT, droppedRows BIGINT, batchId BIGINT, version BIGINT, generation INT`);
export const REJECT_COLUMNS = parseSchema('path STRING, line BIGINT, text STRING, reason STRING, batchId BIGINT');

/** One path. Its counts cover all of its generations, and the rest describes the newest. */
export interface FileView extends Pick<
  Receipt,
  'path' | 'state' | 'size' | 'rows' | 'rejectedRows' | 'droppedRows' | 'generation'
> {
  reason: string | null;
  bytesRead: number;
  batchId: number | null;
  version: number | null;
}

export interface RejectView {
  path: string;
  line: number | null;
  text: string;
  reason: string;
  batchId: number;
}

export interface PageQuery {
  /** Any part of the path. */
  path?: string;
  limit?: number;
  /** The `next` of the page before. */
  after?: string;
}

export interface FilesQuery extends PageQuery {
  state?: Receipt['state'];
}

/** What the running source knows of a file and the ledger does not: that it is queued, or why it is not read. */
export type Sighting = Pick<Receipt, 'path' | 'state' | 'reason' | 'size'>;

const SIGHTING_ROWS = parseSchema('path STRING, state STRING, reason STRING, size BIGINT');

export async function filesRelation(
  job: Job,
  ledger: Ledger,
  sightings: readonly Sighting[],
  where = sql`true`,
): Promise<Relation> {
  const seenRows = sightings.map(({ path, state, reason, size }) => [
    path,
    state,
    reason?.toWellFormed() ?? null,
    BigInt(size),
  ]);
  const { receipts } = await ledger.rows(job);
  const seen = await job.load(SIGHTING_ROWS, [seenRows]);
  const known = sql`
    SELECT path, sum(row_count) AS row_count, sum(rejected) AS rejected, sum(dropped) AS dropped, max(generation) AS generation,
      arg_max({state: state, reason: reason, size: size, bytes_read: bytes_read}, generation) AS newest,
      max(batch_id) FILTER (batch_id >= 0) AS batch_id, max(version) AS version
    FROM (SELECT * EXCLUDE (receipt) FROM ${named(receipts)} WHERE ${where} ${NEWEST_OF_GENERATION}) GROUP BY path`;
  return {
    schema: FILE_COLUMNS,
    sql: sql`SELECT path, coalesce(seen.state, newest.state), if(seen.state IS NULL, newest.reason, seen.reason),
        coalesce(seen.size, newest.size), coalesce(newest.bytes_read, 0), coalesce(row_count, 0)::BIGINT,
        coalesce(rejected, 0)::BIGINT, coalesce(dropped, 0)::BIGINT, batch_id, version, coalesce(generation, 0)
      FROM (${known}) AS known FULL JOIN (SELECT * FROM ${named(seen)} WHERE ${where}) AS seen USING (path)`,
  };
}

export async function rejectsRelation(job: Job, ledger: Ledger, clause = sql``): Promise<Relation> {
  const rejects = await positionedRejects(job, ledger, clause);
  return {
    schema: REJECT_COLUMNS,
    sql: sql`SELECT * EXCLUDE (position) FROM (${rejects.sql}) ORDER BY batch_id, position`,
  };
}

export async function pageOfFiles(
  job: Job,
  ledger: Ledger,
  sightings: readonly Sighting[],
  { state, path, after, limit = DEFAULT_PAGE_ROWS }: FilesQuery,
): Promise<{ files: FileView[]; next: string | null }> {
  const where = given(pathHolds(path), after ? sql`path > ${text(after)}` : undefined);
  const files = await filesRelation(job, ledger, sightings, where);
  const clause = sql`WHERE ${given(state && sql`state = ${text(state)}`)} ORDER BY path LIMIT ${limit + 1}`;
  const rows = await job.collect(filtered(files, clause));
  const page = rows.slice(0, limit).map((row) => toView<FileView>(FILE_COLUMNS, row));
  return { files: page, next: rows.length > limit ? (page.at(-1)?.path ?? null) : null };
}

export async function pageOfRejects(
  job: Job,
  ledger: Ledger,
  { path, after, limit = DEFAULT_PAGE_ROWS }: PageQuery,
): Promise<{ rejects: RejectView[]; next: string | null }> {
  if (after && !/^\d{1,15}-\d{1,15}$/.test(after)) {
    throw new SiltError('invalid', 'INVALID_OPTION', `after: "${after}" is not the next of a page of rejects`);
  }
  const [batchId, position] = after ? after.split('-').map(Number) : [-1, -1];
  const where = given(
    pathHolds(path),
    sql`batch_id >= ${batchId} AND (batch_id > ${batchId} OR position > ${position})`,
  );
  const rows = await job.collect(
    await positionedRejects(job, ledger, sql`WHERE ${where} ORDER BY batch_id, position LIMIT ${limit + 1}`),
  );
  const last = rows.length > limit ? rows[limit - 1] : undefined;
  return {
    rejects: rows.slice(0, limit).map((row) => toView<RejectView>(REJECT_COLUMNS, row)),
    next: last ? last.slice(-2).join('-') : null,
  };
}

async function positionedRejects(job: Job, ledger: Ledger, clause: DuckSql): Promise<Relation> {
  const { receipts, rejects } = await ledger.rows(job);
  return {
    schema: [...REJECT_COLUMNS, ...parseSchema('position BIGINT')],
    sql: sql`SELECT path, line, text, reason, batch_id, position FROM ${named(standingRejects(await rejects(), receipts))} ${clause}`,
  };
}

function pathHolds(part: string | undefined): DuckSql | undefined {
  return part ? sql`contains(path, ${text(part)})` : undefined;
}

function given(...conditions: (DuckSql | undefined)[]): DuckSql {
  return allOf(conditions.filter((each) => each !== undefined));
}

function toView<T>(schema: Schema, row: Row): T {
  return Object.fromEntries(
    schema.map(({ name }, i) => [name, typeof row[i] === 'bigint' ? Number(row[i]) : row[i]]),
  ) as T;
}

import { messageOf, SiltError } from '../../core/errors.js';
import { field, INTEGER, type Schema } from '../../core/types.js';
import { rowToJson, type Row } from '../../core/values.js';
import { cases } from '../../dialect/semantics/emit.js';
import type { Job } from '../../engine/job.js';
import { allOf, aliased, column, sql, text, type DuckSql, type Relation } from '../../relation/relation.js';
import { select } from './complete.js';
import type { Rule } from './rules.js';

export interface BrokenRow {
  readonly code: string;
  readonly reason: string;
  /** Under the table's schema. */
  readonly row: Row;
  readonly carried: Row;
}

export interface Violation {
  /** The row as JSON. */
  readonly text: string;
  readonly reason: string;
  /** The values of its `carry` columns. */
  readonly carried: Row;
}

/** Takes some of the rows that broke a rule. It may use the job. */
export type ViolationHandler = (violations: Violation[]) => void | Promise<void>;

const MARK = 'a row breaks a rule of the table';
const PAGE_ROWS = 10_000;
const MAX_QUOTED_CHARACTERS = 500;

/** Hands rows to `handler`, or without one fails for the first. */
export async function report(
  table: string,
  schema: Schema,
  broken: readonly BrokenRow[],
  handler: ViolationHandler | undefined,
): Promise<void> {
  if (broken.length === 0) return;
  if (handler)
    return handler(broken.map(({ row, reason, carried }) => ({ text: rowToJson(schema, row), reason, carried })));
  const [{ code, reason, row }] = broken;
  const quoted = rowToJson(schema, row).slice(0, MAX_QUOTED_CHARACTERS);
  throw new SiltError('invalid', code, `Cannot write a row to ${table}: ${reason}. The row is ${quoted}`);
}

/** The same rows, but reading them fails at the first that breaks a rule. That costs next to nothing when none does. */
export function guarded(rows: Relation, rules: readonly Rule[]): Relation {
  if (rules.length === 0) return rows;
  const fine = allOf(rules.map(({ holds }) => sql`(${holds})`));
  const guard = sql`CASE WHEN ${fine} THEN true ELSE error(${text(MARK)}) END`;
  return { schema: rows.schema, sql: sql`SELECT * FROM ${aliased(rows, sql`t`)} WHERE ${guard}` };
}

export function isGuardFailure(error: unknown): boolean {
  return messageOf(error) === MARK;
}

/** Evaluates `rows` once, passes those that break a rule to `take` page by page, and returns the others. */
export async function sift(
  job: Job,
  rows: Relation,
  rules: readonly Rule[],
  take: (broken: { rule: Rule; row: Row }[]) => Promise<void>,
): Promise<Relation> {
  const columns = rows.schema.map((_, index) => column(index));
  const verdict = column(columns.length);
  const firstBroken = cases(rules.map(({ holds }, index) => [sql`TRY(${holds}) IS NOT TRUE`, sql`${index}`]));
  const judged = await job.materialize(
    select([...rows.schema, field('rule', INTEGER)], [...columns, firstBroken], rows),
  );
  const where = (condition: DuckSql): DuckSql => sql`FROM ${aliased(judged, sql`t`)} WHERE ${verdict} ${condition}`;
  const broken = await job.materialize({ schema: judged.schema, sql: sql`SELECT * ${where(sql`IS NOT NULL`)}` });
  for (let offset = 0, full = true; full; offset += PAGE_ROWS) {
    const page = await job.collect({ ...broken, sql: sql`${broken.sql} LIMIT ${PAGE_ROWS} OFFSET ${offset}` });
    await take(page.map((row) => ({ rule: rules[row.at(-1) as number], row: row.slice(0, -1) })));
    full = page.length === PAGE_ROWS;
  }
  return { schema: rows.schema, sql: sql`SELECT ${columns} ${where(sql`IS NULL`)}` };
}

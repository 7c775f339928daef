import { messageOf, SiltError } from '../../core/errors.js';
import { field, INTEGER, type Schema } from '../../core/types.js';
import { rowToJson, type Row } from '../../core/values.js';
import { cases } from '../../dialect/semantics/emit.js';
import type { Job } from '../../engine/job.js';
import { allOf, column, sql, text, type Relation } from '../../relation/relation.js';
import { firstColumns, where, withColumns } from '../../relation/select.js';
import type { Rule } from './rules.js';

export interface BrokenRow {
  readonly code: string;
  readonly reason: string;
  /** The row has the table's schema. */
  readonly row: Row;
  readonly carried: Row;
}

export interface Violation {
  /** The row as JSON. */
  readonly text: string;
  readonly reason: string;
  /** The values of the row's trailing columns, which `StageOptions.carry` counts. */
  readonly carried: Row;
}

/** Receives the rows that broke a rule, one page at a time. No statement is open, so the handler may use the job. */
export type ViolationHandler = (violations: Violation[]) => void | Promise<void>;

const GUARD_MESSAGE = 'a row breaks a rule of the table';
const PAGE_ROWS = 10_000;
const MAX_QUOTED_CHARACTERS = 500;

/** Passes broken rows to `handler`. Without a handler, it throws an error that quotes the first row. */
export async function reportViolations(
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

/** Returns the same rows, but reading them fails at the first that breaks a rule. Valid rows cost almost nothing. */
export function withGuard(rows: Relation, rules: readonly Rule[]): Relation {
  if (rules.length === 0) return rows;
  const allHold = allOf(rules.map(({ holds }) => sql`(${holds})`));
  return where(rows, sql`CASE WHEN ${allHold} THEN true ELSE error(${text(GUARD_MESSAGE)}) END`);
}

export function isGuardFailure(error: unknown): boolean {
  return messageOf(error) === GUARD_MESSAGE;
}

/** Evaluates `rows` once, passes those that break a rule to `take` page by page, and returns the others. */
export async function splitOffViolations(
  job: Job,
  rows: Relation,
  rules: readonly Rule[],
  take: (broken: { rule: Rule; row: Row }[]) => Promise<void>,
): Promise<Relation> {
  const ruleIndex = column(rows.schema.length);
  const firstBroken = cases(rules.map(({ holds }, index) => [sql`TRY(${holds}) IS NOT TRUE`, sql`${index}`]));
  const checked = await job.materialize(withColumns(rows, [field('rule', INTEGER)], [firstBroken]));
  const broken = await job.materialize(where(checked, sql`${ruleIndex} IS NOT NULL`));
  for (let offset = 0, full = true; full; offset += PAGE_ROWS) {
    const page = await job.collect({ ...broken, sql: sql`${broken.sql} LIMIT ${PAGE_ROWS} OFFSET ${offset}` });
    await take(page.map((row) => ({ rule: rules[row.at(-1) as number], row: row.slice(0, -1) })));
    full = page.length === PAGE_ROWS;
  }
  return firstColumns(where(checked, sql`${ruleIndex} IS NULL`), rows.schema.length);
}

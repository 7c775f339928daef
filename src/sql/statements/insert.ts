import { findField } from '../../core/types.js';
import type { Snapshot } from '../../delta/snapshot.js';
import type { Expr } from '../../dialect/ast.js';
import type { ExprWithText, StatementOf } from '../../dialect/statements/ast.js';
import { MAX_STATEMENT_ATTEMPTS, retryOnConflict } from '../../table/commit.js';
import type { Table } from '../../table/table.js';
import { write } from '../../table/write.js';
import { resolveTable } from '../resolve-table.js';
import { type Run, translateOptions } from '../run.js';
import { mergesSchemas, overwritesDynamically } from '../settings.js';
import { Sources } from '../sources.js';
import { insertedRows } from './insert-rows.js';

type Insert = StatementOf<'insert'>;

/** An INSERT that reads its own table is retried here, because `write` cannot run the query again after a conflict. */
export async function insert(run: Run, statement: Insert): Promise<void> {
  const { table } = await resolveTable(run, statement.table);
  const attempt = async (): Promise<void> => insertInto(run, statement, table, await table.snapshot());
  return retryOnConflict(MAX_STATEMENT_ATTEMPTS, attempt, { codes: /^DELTA_CONCURRENT_/ });
}

async function insertInto(run: Run, statement: Insert, table: Table, base: Snapshot): Promise<void> {
  const { job, session, userName } = run;
  const { overwrite } = statement;
  const mergeSchema = mergesSchemas(session);
  const { options, readsTable } = Sources.forWrite(run, table, base);
  const rows = await insertedRows(statement, base, options, mergeSchema);
  const dynamicPartitions = overwrite && base.partitionColumns.length > 0 && overwritesDynamically(session);
  const replaced = overwrite && !dynamicPartitions ? partitionCondition(statement, base) : statement.replaceWhere;
  await write(job, table, rows, {
    mode: overwrite || replaced ? 'overwrite' : 'append',
    replaceWhere: replaced && { ...replaced, ...translateOptions(run) },
    dynamicPartitions,
    mergeSchema,
    base,
    reads: readsTable() ? { files: base.files() } : undefined,
    userName,
  });
}

/** The condition for the rows that `PARTITION (a = 1, b)` overwrites, or undefined if the clause gives no value. */
function partitionCondition({ partition }: Insert, base: Snapshot): ExprWithText | undefined {
  let all: ExprWithText | undefined;
  for (const { column, value } of partition) {
    const type = findField(base.schema, column)?.type;
    if (!value || !type) continue;
    const { at } = value.expr;
    const right: Expr = { kind: 'cast', at, operand: value.expr, type, orNull: false };
    const expr: Expr = { kind: 'binary', at, operator: '<=>', left: { kind: 'name', at, parts: [column] }, right };
    const text = `${column} <=> ${value.text}`;
    all = all
      ? { expr: { kind: 'binary', at, operator: 'and', left: all.expr, right: expr }, text: `${all.text} AND ${text}` }
      : { expr, text };
  }
  return all;
}

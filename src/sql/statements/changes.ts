import { sameName } from '../../core/types.js';
import type { Query, TableSource } from '../../dialect/ast.js';
import type { ChangeTarget, StatementOf, TableName } from '../../dialect/statements/ast.js';
import { type QueryOptions, translateQuery } from '../../dialect/translate.js';
import type { RowBlock } from '../../engine/job.js';
import { alterTable } from '../../table/alter/alter.js';
import type { ChangeRequest } from '../../table/changes/expressions.js';
import { merge } from '../../table/changes/merge.js';
import { changeRows } from '../../table/changes/update.js';
import type { Table } from '../../table/table.js';
import { CATALOG_NAME } from '../names.js';
import { selectFrom } from '../read-table.js';
import { resolveTable } from '../resolve-table.js';
import { rowsOf, type Run } from '../run.js';
import { mergesSchemas } from '../settings.js';
import { Sources } from '../sources.js';

/** The qualifier of the columns of a table that has no alias. */
function qualifierOf(run: Run, name: TableName): string[] {
  if (name.kind === 'path') return [name.format, name.path];
  return [CATALOG_NAME, run.session.database].slice(0, Math.max(0, 3 - name.name.length)).concat(name.name);
}

/** Lets subqueries in a statement's expressions refer to the tables that its WITH clause defines. */
function withDefinitions(options: QueryOptions, definitions: Query['with']): QueryOptions {
  const isDefined = (source: TableSource): boolean =>
    source.kind === 'table' &&
    source.name.length === 1 &&
    definitions.some(({ name }) => sameName(name, source.name[0]));
  return {
    ...options,
    resolve: (source, hints) =>
      isDefined(source)
        ? translateQuery({ ...selectFrom({ kind: 'source', at: source.at, source }), with: definitions }, options)
        : options.resolve(source, hints),
  };
}

async function open(
  run: Run,
  { table: name, alias, with: definitions = [] }: ChangeTarget,
): Promise<[Table, ChangeRequest]> {
  const { table } = await resolveTable(run, name);
  const expressionContext: ChangeRequest['expressionContext'] = (base) => {
    const { options, readsTable } = Sources.forWrite(run, table, base);
    return { options: withDefinitions(options, definitions), readsTable };
  };
  const qualifier = alias === undefined ? qualifierOf(run, name) : [alias];
  return [table, { qualifier, userName: run.userName, expressionContext }];
}

export async function updateOrDelete(run: Run, statement: StatementOf<'update' | 'delete'>): Promise<RowBlock> {
  const [table, request] = await open(run, statement);
  const change =
    statement.kind === 'update'
      ? { operation: 'UPDATE' as const, assignments: statement.assignments }
      : { operation: 'DELETE' as const };
  const rows = await changeRows(run.job, table, { ...request, ...change, where: statement.where });
  return rowsOf('num_affected_rows BIGINT', [[BigInt(rows)]]);
}

export async function truncate(run: Run, statement: StatementOf<'truncate'>): Promise<void> {
  const [table, request] = await open(run, statement);
  await changeRows(run.job, table, { ...request, operation: 'TRUNCATE' });
}

export async function alter(run: Run, statement: StatementOf<'alter-table'>): Promise<void> {
  const { table } = await resolveTable(run, statement.table);
  await alterTable(run.job, table, statement.change, run.userName);
}

export async function mergeInto(run: Run, statement: StatementOf<'merge'>): Promise<RowBlock> {
  const { source: from, on, clauses } = statement;
  const [table, request] = await open(run, statement);
  const source = selectFrom(from);
  const named = from.kind === 'source' && (from.source.kind === 'table' || from.source.kind === 'path') && from.source;
  const sourceQualifier = from.alias ? [from.alias.name] : named ? qualifierOf(run, named) : [];
  const evolveSchema = statement.evolveSchema || mergesSchemas(run.session);
  const details = { source, sourceQualifier, on, clauses, evolveSchema };
  const { updated, deleted, inserted } = await merge(run.job, table, { ...request, ...details });
  return rowsOf(
    'num_affected_rows BIGINT, num_updated_rows BIGINT, num_deleted_rows BIGINT, num_inserted_rows BIGINT',
    [[updated + deleted + inserted, updated, deleted, inserted].map(BigInt)],
  );
}

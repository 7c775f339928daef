import type { StatementOf } from '../../dialect/statements/ast.js';
import { alterTable } from '../../table/alter/alter.js';
import type { Run } from '../run.js';
import { resolveTable } from '../resolve-table.js';

export async function alterTableStatement(
  run: Run,
  { table: name, change }: StatementOf<'alter-table'>,
): Promise<void> {
  const { table } = await resolveTable(run, name);
  await alterTable(run.job, table, change, { userName: run.userName });
}

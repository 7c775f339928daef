import { codeOf } from '../../core/errors.js';
import { unsupported } from '../../dialect/errors.js';
import type { StatementOf } from '../../dialect/statements/ast.js';
import type { RowBlock } from '../../engine/job.js';
import { listAll } from '../../storage/helpers.js';
import { databasePath } from '../catalog.js';
import { CATALOG_NAME, databaseName, DEFAULT_DATABASE } from '../names.js';
import { rowsOf, type Run } from '../run.js';
import { dropEntry } from './drop.js';

export function createDatabase({ catalog }: Run, statement: StatementOf<'create-database'>): Promise<void> {
  const { name, ifNotExists, comment, properties } = statement;
  return catalog.createDatabase(databaseName(name), { ifNotExists, comment, properties });
}

export function alterDatabase({ catalog }: Run, { name, about }: StatementOf<'alter-database'>): Promise<void> {
  return catalog.alterDatabase(databaseName(name), about);
}

export async function dropDatabase(run: Run, statement: StatementOf<'drop-database'>): Promise<void> {
  const { catalog, lake } = run;
  const name = databaseName(statement.name);
  if (name === DEFAULT_DATABASE) throw unsupported('Dropping the default database');
  try {
    if (statement.cascade) for (const entry of await catalog.entries(name)) await dropEntry(run, entry);
    await catalog.dropDatabase(name);
  } catch (error) {
    if (statement.ifExists && codeOf(error) === 'SCHEMA_NOT_FOUND') return;
    throw error;
  }
  // The folder may still hold a table that was renamed into another database.
  const folder = await lake.resolve(databasePath(name));
  if ((await listAll(lake.store, folder)).length === 0) await lake.store.delete(folder);
}

export async function describeDatabase(run: Run, statement: StatementOf<'describe-database'>): Promise<RowBlock> {
  const name = databaseName(statement.name);
  const { comment = '', properties = {} } = await run.catalog.database(name);
  const pairs = Object.entries(properties).map(([key, value]) => `(${key},${value})`);
  return rowsOf('info_name STRING, info_value STRING', [
    ['Catalog Name', CATALOG_NAME],
    ['Namespace Name', name],
    ['Comment', comment],
    ['Location', databasePath(name)],
    ['Owner', ''],
    ...(statement.extended ? [['Properties', pairs.length > 0 ? `(${pairs.sort().join(', ')})` : '']] : []),
  ]);
}

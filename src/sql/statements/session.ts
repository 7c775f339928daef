import type { StatementOf } from '../../dialect/statements/ast.js';
import type { RowBlock } from '../../engine/job.js';
import { CATALOG_NAME, databaseName } from '../names.js';
import { rowsOf, type Run } from '../run.js';
import { checkSetting, shownSetting } from '../settings.js';
import { columnsOf } from './describe.js';

export async function use({ catalog, session }: Run, { database }: StatementOf<'use'>): Promise<void> {
  const name = databaseName(database);
  if (name === CATALOG_NAME) return;
  await catalog.database(name);
  session.database = name;
}

export function set({ session }: Run, { key, value }: StatementOf<'set'>): RowBlock {
  if (key !== undefined && value !== undefined) {
    checkSetting(key, value);
    session.keep(session.settings, key, value);
  }
  const keys = key === undefined ? [...session.settings.keys()].sort() : [key];
  const settings = keys.map((each) => [each, shownSetting(session, each)]);
  return rowsOf('key STRING, value STRING', settings);
}

export function reset({ session }: Run, { key }: StatementOf<'reset'>): void {
  for (const each of key === undefined ? session.settings.keys() : [key])
    session.keep(session.settings, each, undefined);
}

/** Nothing is cached between statements, so REFRESH only checks that the table exists. */
export async function refresh(run: Run, { table }: StatementOf<'refresh'>): Promise<void> {
  if (table) await columnsOf(run, table);
}

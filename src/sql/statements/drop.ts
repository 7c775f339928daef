import { SiltError } from '../../core/errors.js';
import { sqlError, unsupported } from '../../dialect/errors.js';
import type { StatementOf } from '../../dialect/statements/ast.js';
import { deleteTable } from '../../table/delete-table.js';
import type { CatalogEntry } from '../catalog.js';
import { fullName, parseName, qualify, type QualifiedName } from '../names.js';
import type { Run } from '../run.js';
import { inputsWithin, type StreamUse } from '../stream-uses.js';
import { resolveTable, needEntry, tempViewNamed } from '../resolve-table.js';
import { tempViewExists, tempViewName } from './views.js';

export async function drop(run: Run, { what, table, ifExists }: StatementOf<'drop'>): Promise<void> {
  const { session, catalog } = run;
  if (table.kind === 'path') {
    // A table that is named by its path is external and has no catalog entry, so there is nothing to delete.
    const target = await resolveTable(run, table);
    if (!ifExists) await target.table.snapshot();
    return;
  }
  if (tempViewNamed(session, table.name)) return session.keep(session.views, table.name[0].toLowerCase(), undefined);
  const name = qualify(table.name, session.database);
  const entry = ifExists ? await catalog.entry(name) : await needEntry(run, name);
  if (!entry) return;
  if (entry.kind !== what) {
    const message = `${fullName(name)} is a ${entry.kind}. Use DROP ${entry.kind.toUpperCase()}`;
    throw sqlError('WRONG_COMMAND_FOR_OBJECT_TYPE', message, table.at);
  }
  await dropEntry(run, entry);
}

/** Deletes the files before the name, so that after a crash between the two steps the DROP can be repeated. */
export async function dropEntry(run: Run, entry: CatalogEntry): Promise<void> {
  if (entry.kind === 'table' && entry.managed) {
    const location = await run.lake.resolve(entry.path);
    await deleteTable(run.tables.open(location), await inputsWithin(run, location));
  }
  await run.catalog.remove(entry);
}

export async function rename(run: Run, { table, to }: StatementOf<'rename'>): Promise<void> {
  const { session, catalog } = run;
  if (table.kind === 'path') throw unsupported('Renaming a table by its path', table.at);
  const view = tempViewNamed(session, table.name);
  if (!view) {
    const from = qualify(table.name, session.database);
    await assertNoSink(run, from);
    return catalog.rename(await needEntry(run, from), qualify(to, from.database));
  }
  const name = tempViewName(to);
  if (session.views.has(name)) throw tempViewExists(name);
  session.keep(session.views, table.name[0].toLowerCase(), undefined);
  session.keep(session.views, name, view);
}

/** A stream's sink cannot be renamed, because the stream would look for the old name at its next start. */
async function assertNoSink({ streamUses }: Run, table: QualifiedName): Promise<void> {
  const isSink = ({ sinkName }: StreamUse): boolean => !!sinkName && fullName(parseName(sinkName)) === fullName(table);
  const stream = (await streamUses?.())?.find(isSink);
  if (!stream) return;
  const message = `${fullName(table)} is the sink of stream ${stream.name}, which knows it by that name. Delete the stream first`;
  throw new SiltError('conflict', 'TABLE_IN_USE', message);
}

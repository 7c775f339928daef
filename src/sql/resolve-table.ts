import type { SiltError } from '../core/errors.js';
import { suggestion } from '../core/suggest.js';
import { locate, sqlError } from '../dialect/errors.js';
import type { TableName } from '../dialect/statements/ast.js';
import type { Table } from '../table/table.js';
import { tableNotFound, type CatalogEntry, type ViewRecord } from './catalog.js';
import { CATALOG_NAME, fullName, qualify, type QualifiedName } from './names.js';
import type { Run, SqlContext } from './run.js';
import type { Session, TempView } from './sessions.js';

/** The Delta table that a statement acts on. */
export interface ResolvedTable {
  table: Table;
  /** The table's entry in the catalog. A table that was named by its path has none. */
  entry?: Extract<CatalogEntry, { kind: 'table' }>;
}

/** A temporary view hides a table of its name, unless the name is qualified with a database. */
export function tempViewNamed(session: Session, name: readonly string[]): TempView | undefined {
  return name.length === 1 ? session.views.get(name[0].toLowerCase()) : undefined;
}

/** Opens the table at a lake path. The table need not exist. */
export async function tableAt({ tables, lake }: SqlContext, path: string): Promise<Table> {
  return tables.open(await lake.resolve(path));
}

/** Resolves a name or a path. The table's log need not exist, since the caller may be about to create it. */
export async function resolveTable(run: Run, name: TableName): Promise<ResolvedTable> {
  try {
    if (name.kind === 'path') return { table: await tableAt(run, deltaPath(name)) };
    if (tempViewNamed(run.session, name.name)) throw notATable(name.name[0]);
    return await catalogTable(run, qualify(name.name, run.session.database));
  } catch (error) {
    throw locate(error, name.at);
  }
}

export async function catalogTable(context: SqlContext, name: QualifiedName): Promise<Required<ResolvedTable>> {
  const entry = await needEntry(context, name);
  if (entry.kind === 'view') throw notATable(fullName(name));
  return { entry, table: await tableAt(context, entry.path) };
}

/** Returns undefined unless the name is that of a view in the catalog. */
export async function catalogView(run: Run, name: TableName): Promise<(QualifiedName & ViewRecord) | undefined> {
  const entry = name.kind === 'table' ? await run.catalog.entry(qualify(name.name, run.session.database)) : undefined;
  return entry?.kind === 'view' ? entry : undefined;
}

export async function needEntry({ catalog }: SqlContext, name: QualifiedName): Promise<CatalogEntry> {
  const entry = await catalog.entry(name);
  if (entry) return entry;
  const all = await catalog.entries();
  const elsewhere = all.filter(({ table }) => table === name.table).map(fullName);
  const beside = all.filter(({ database }) => database === name.database).map(({ table }) => table);
  const hint = elsewhere.length > 0 ? ` Did you mean ${elsewhere[0]}?` : suggestion(name.table, beside);
  throw tableNotFound(fullName(name), hint);
}

export function deltaPath({ format, path }: Extract<TableName, { kind: 'path' }>): string {
  if (format === 'delta') return path;
  throw sqlError('DELTA_ONLY_OPERATION', `This statement needs a Delta table, and ${path} is named as ${format} files`);
}

/** The name that Spark prints for a table. */
export function shownName({ entry, table }: ResolvedTable): string {
  return entry ? `${CATALOG_NAME}.${fullName(entry)}` : `delta.\`${table.log.name}\``;
}

function notATable(name: string): SiltError {
  return sqlError('EXPECT_TABLE_NOT_VIEW', `${name} is a view, and a table is needed here`);
}

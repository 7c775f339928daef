import { formatSchema } from '../../core/ddl.js';
import { SiltError } from '../../core/errors.js';
import { sameName, sameSchema } from '../../core/types.js';
import { withoutMapping } from '../../delta/column-mapping.js';
import { changeLayout, newLayout, type LayoutChange } from '../../delta/metadata.js';
import { canonicalKey } from '../../delta/properties.js';
import type { Snapshot } from '../../delta/snapshot.js';
import { sqlError } from '../../dialect/errors.js';
import type { StatementOf, TableDefinition } from '../../dialect/statements/ast.js';
import { translateQuery } from '../../dialect/translate.js';
import { defaultValue } from '../../table/changes/expressions.js';
import { newColumn, storableSchema } from '../../table/evolution.js';
import { rulesOf } from '../../table/staging/rules.js';
import type { Table } from '../../table/table.js';
import { write } from '../../table/write.js';
import { alreadyExists, tableNotFound } from '../catalog.js';
import { fullName, qualify, type QualifiedName } from '../names.js';
import type { Run } from '../run.js';
import { defaultProperties } from '../settings.js';
import { Sources } from '../sources.js';
import { deltaPath, resolveTable, tableAt } from '../resolve-table.js';
import { propertiesOf, settableProperties } from './describe.js';
import { assertFreeForTable } from './table-location.js';

type Create = StatementOf<'create-table'>;

export async function createTable(run: Run, statement: Create): Promise<void> {
  const { table: name } = statement;
  if (name.kind === 'table') return createNamed(run, statement, qualify(name.name, run.session.database));
  const table = await tableAt(run, deltaPath(name));
  await assertSameLocation(run, statement, table);
  const present = await table.log.latest();
  if (present && statement.ifExists === 'ignore') return;
  if (!present && statement.ifExists === 'must-replace') throw tableNotFound(table.name);
  await build(run, statement, table, false);
}

/** Creates the table before it registers the name, so that a crash cannot leave a name without its table. */
async function createNamed(run: Run, statement: Create, name: QualifiedName): Promise<void> {
  const { catalog, lake, tables } = run;
  const { ifExists, location, query } = statement;
  await catalog.database(name.database);
  const entry = await catalog.entry(name);
  if (entry && ifExists === 'ignore') return;
  if (entry && (ifExists === 'fail' || entry.kind === 'view')) throw alreadyExists(name);
  if (entry?.kind === 'table') {
    const table = await tableAt(run, entry.path);
    await assertSameLocation(run, statement, table);
    return build(run, statement, table, entry.managed);
  }
  if (ifExists === 'must-replace') throw tableNotFound(fullName(name));
  const managed = location === undefined;
  const table = tables.open(managed ? await catalog.managedLocation(name) : await lake.resolve(location));
  const present = await table.log.latest();
  const isReplaced = ifExists === 'replace' && !managed && (query ?? statement.columns ?? statement.like);
  if (!present || isReplaced) await build(run, statement, table, managed);
  else if (!managed && !query) assertDescribes(await requestedLayout(run, statement), present, table);
  else {
    const message = `There is a table at ${table.name} already. CREATE TABLE … LOCATION, with no query, gives it a name`;
    throw new SiltError('conflict', 'DELTA_CREATE_TABLE_WITH_NON_EMPTY_LOCATION', message);
  }
  await catalog.register(name, table.location, { managed });
}

async function assertSameLocation({ lake }: Run, { location }: Create, table: Table): Promise<void> {
  if (location === undefined || (await lake.resolve(location)) === table.location) return;
  throw sqlError('DELTA_TABLE_LOCATION_MISMATCH', `The table lies at ${table.name}, not at ${location}`);
}

async function requestedLayout(run: Run, definition: TableDefinition): Promise<LayoutChange> {
  const { columns, partitionBy, comment, like } = definition;
  const { comment: description = comment, ...properties } = definition.properties;
  if (!like) return { schema: columns, partitionBy, properties, description };
  const model = await (await resolveTable(run, like)).table.snapshot();
  return {
    schema: model.schema,
    partitionBy: model.partitionColumns,
    properties: { ...Object.fromEntries(settableProperties(model)), ...properties },
    description: description ?? model.metadata.description,
  };
}

const OPERATIONS = { fail: 'CREATE', ignore: 'CREATE', replace: 'CREATE OR REPLACE', 'must-replace': 'REPLACE' };

/** Makes or replaces the table in one commit. */
async function build(run: Run, statement: Create, table: Table, managed: boolean): Promise<void> {
  const { ifExists, query } = statement;
  const { schema: listed, partitionBy = [], properties: own, description } = await requestedLayout(run, statement);
  const base = await table.log.latest();
  if (base && OPERATIONS[ifExists] === 'CREATE') throw locationTaken(table);
  const selected = query && (await translateQuery(query, Sources.forWrite(run, table, base).options));
  const schema = selected ? selected.schema.map(newColumn) : listed && storableSchema(withoutMapping(listed));
  if (!schema) {
    const message = `There is no Delta table at ${table.name} to take the columns from. List them, or add AS SELECT`;
    throw sqlError('DELTA_CREATE_EXTERNAL_TABLE_WITHOUT_TXN_LOG', message);
  }
  if (!base) await assertFreeForTable(run.lake, table.location);
  const properties = { ...defaultProperties(run.session), ...own };
  const unset = Object.fromEntries((base ? settableProperties(base) : []).map(([key]) => [key, null]));
  const change = { schema, partitionBy, properties: { ...unset, ...properties } };
  const layout = base
    ? changeLayout(base, { ...change, description: description ?? (base.metadata.description && '') })
    : newLayout({ ...change, description }, run.now);
  // Translating the generated and default expressions reports a bad one here, rather than at the first write.
  await rulesOf(layout.metadata);
  for (const each of schema) await defaultValue(each);
  await write(run.job, table, selected ?? { schema, rows: [] }, {
    mode: base ? 'overwrite' : 'append',
    base,
    layout,
    operation: `${OPERATIONS[ifExists]} TABLE${query ? ' AS SELECT' : ''}`,
    parameters: { partitionBy, clusterBy: [], description, isManaged: managed, properties },
    metrics: query ? undefined : {},
    userName: run.userName,
  });
}

function locationTaken({ name }: Table): SiltError {
  return new SiltError('conflict', 'TABLE_OR_VIEW_ALREADY_EXISTS', `There is a table at ${name} already`);
}

/** Fails unless an existing table has the columns, partitions and properties that the statement gives. */
function assertDescribes(
  { schema, partitionBy, properties = {} }: LayoutChange,
  present: Snapshot,
  table: Table,
): void {
  const mismatch = (code: string, what: string): SiltError =>
    new SiltError('conflict', `DELTA_CREATE_TABLE_${code}`, `The table at ${table.name} has ${what}`);
  if (schema && !sameSchema(schema, present.schema)) {
    throw mismatch('SCHEME_MISMATCH', `other columns: ${formatSchema(present.schema)}`);
  }
  if (partitionBy && !sameName(partitionBy.join(), present.partitionColumns.join())) {
    throw mismatch('WITH_DIFFERENT_PARTITIONING', `other partitions: (${present.partitionColumns.join(', ')})`);
  }
  const stored = new Map(propertiesOf(present));
  const other = Object.keys(properties).find((key) => stored.get(canonicalKey(key)) !== properties[key]);
  if (other) throw mismatch('WITH_DIFFERENT_PROPERTY', `another value for ${other}. ALTER TABLE can set it`);
}

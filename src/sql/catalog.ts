import { SiltError, unless } from '../core/errors.js';
import { suggestion } from '../core/suggest.js';
import type { Clock } from '../core/time/clock.js';
import type { Lake } from '../storage/lake.js';
import type { Location } from '../storage/store.js';
import { CatalogLog } from './catalog-log.js';
import { DEFAULT_DATABASE, fullName, parseName, type QualifiedName } from './names.js';

export const WAREHOUSE = '/warehouse';

export interface DatabaseRecord {
  kind: 'database';
  comment?: string;
  properties?: Record<string, string>;
  createdAtMs: number;
}

export interface TableRecord {
  kind: 'table';
  /** The table's location as a lake path, which stays valid if the data folder is moved. */
  path: string;
  /** DROP deletes the files of a managed table, and leaves those of an external one. */
  managed: boolean;
  createdAtMs: number;
}

export interface ViewDefinition {
  /** The query as the user wrote it. */
  text: string;
  /** The database in which the query's unqualified names are looked up. */
  database: string;
  /** New names for the query's columns. */
  columns?: string[];
  comment?: string;
}

export interface ViewRecord extends ViewDefinition {
  kind: 'view';
  createdAtMs: number;
}

/** A record's key is `database` for a database, and `database.name` for a table or a view. */
type CatalogRecord = DatabaseRecord | TableRecord | ViewRecord;
type Records = ReadonlyMap<string, CatalogRecord>;

export type CatalogEntry = QualifiedName & (TableRecord | ViewRecord);

export interface CatalogTable {
  /** `database.table`, in lower case. */
  name: string;
  location: Location;
  managed: boolean;
}

const BUILT_IN: DatabaseRecord = { kind: 'database', comment: 'default database', createdAtMs: 0 };

/**
 * The names of databases, tables and views. All else about a table is in its Delta log, which need not exist yet:
 * a stream registers its sink before the first batch.
 */
export class Catalog {
  private readonly lake: Lake;
  private readonly clock: Clock;
  private readonly log: CatalogLog<CatalogRecord>;

  constructor({ lake, clock }: { lake: Lake; clock: Clock }) {
    this.lake = lake;
    this.clock = clock;
    this.log = new CatalogLog(lake.store, lake.internal('catalog'));
  }

  async lookup(name: string | QualifiedName): Promise<CatalogTable | undefined> {
    const entry = await this.entry(parseName(name));
    return entry?.kind === 'table' ? this.locate(entry) : undefined;
  }

  /** Lists the tables in order of name, leaving out any whose store or mount is not configured. */
  async list(): Promise<CatalogTable[]> {
    const tables: CatalogTable[] = [];
    for (const entry of await this.entries()) {
      const table = entry.kind === 'table' && (await unless(['forbidden'], this.locate(entry)));
      if (table) tables.push(table);
    }
    return tables;
  }

  /** The location of the managed table of this name, or the one that it would get if it were created. */
  async managedLocation(name: string | QualifiedName): Promise<Location> {
    const { database, table } = parseName(name);
    const managed = (await this.entries()).filter((entry) => entry.kind === 'table').filter((entry) => entry.managed);
    const own = managed.find((entry) => entry.database === database && entry.table === table);
    if (own) return this.lake.resolve(own.path);
    // A renamed table keeps its folder, so a suffix may be needed. No name has a hyphen, so `name-2` is no other
    // table's.
    for (let n = 1; ; n++) {
      const location = await this.lake.resolve(`${databasePath(database)}/${table}${n > 1 ? `-${n}` : ''}`);
      if (!managed.some((entry) => entry.path === this.lake.display(location))) return location;
    }
  }

  /** Registers a table's location under a name, creating the database if needed. Repeating the call changes nothing. */
  async register(name: string | QualifiedName, location: Location, { managed }: { managed: boolean }): Promise<void> {
    const qualified = parseName(name);
    const record: TableRecord = { kind: 'table', path: this.lake.display(location), managed, ...this.stamp() };
    await this.log.change((records) => {
      const present = records.get(fullName(qualified));
      if (present?.kind === 'table' && present.path === record.path) return {};
      if (present) throw alreadyExists(qualified, present.kind === 'table' ? present.path : undefined);
      // Two managed tables must not share a folder, because dropping either would delete the other's rows.
      const owner = entriesIn(records).find(
        (each) => each.kind === 'table' && each.managed && each.path === record.path,
      );
      if (managed && owner) throw alreadyExists(owner, record.path);
      const { database } = qualified;
      return {
        [database]: databaseIn(records, database) ?? { kind: 'database', ...this.stamp() },
        [fullName(qualified)]: record,
      };
    });
  }

  async entry(name: QualifiedName): Promise<CatalogEntry | undefined> {
    const record = (await this.log.read()).get(fullName(name));
    return record && record.kind !== 'database' ? { ...record, ...name } : undefined;
  }

  /** Lists the tables and views of one database, or of all databases, in order of name. */
  async entries(database?: string): Promise<CatalogEntry[]> {
    const records = await this.log.read();
    if (database !== undefined) needDatabase(records, database);
    return entriesIn(records, database);
  }

  async putView(name: QualifiedName, view: ViewDefinition, { replace }: { replace: boolean }): Promise<void> {
    await this.log.change((records) => {
      needDatabase(records, name.database);
      const present = records.get(fullName(name));
      if (present && !(replace && present.kind === 'view')) throw alreadyExists(name);
      return { [fullName(name)]: { kind: 'view', ...view, ...this.stamp() } };
    });
  }

  /** Removes an entry, unless another table or view has taken its name since it was read. */
  async remove(entry: CatalogEntry): Promise<void> {
    const key = fullName(entry);
    await this.log.change((records) => (records.get(key)?.createdAtMs === entry.createdAtMs ? { [key]: null } : {}));
  }

  async rename(from: QualifiedName, to: QualifiedName): Promise<void> {
    await this.log.change((records) => {
      const record = records.get(fullName(from));
      if (!record) throw tableNotFound(fullName(from));
      needDatabase(records, to.database);
      if (records.has(fullName(to))) throw alreadyExists(to);
      return { [fullName(from)]: null, [fullName(to)]: record };
    });
  }

  async databases(): Promise<string[]> {
    return databasesIn(await this.log.read());
  }

  async database(name: string): Promise<DatabaseRecord> {
    return needDatabase(await this.log.read(), name);
  }

  async createDatabase(
    name: string,
    { ifNotExists, ...about }: { ifNotExists: boolean } & Pick<DatabaseRecord, 'comment' | 'properties'>,
  ): Promise<void> {
    await this.log.change((records) => {
      if (!databaseIn(records, name)) return { [name]: { kind: 'database', ...about, ...this.stamp() } };
      if (ifNotExists) return {};
      throw new SiltError('conflict', 'SCHEMA_ALREADY_EXISTS', `The database ${name} already exists`);
    });
  }

  async alterDatabase(name: string, about: Pick<DatabaseRecord, 'comment' | 'properties'>): Promise<void> {
    await this.log.change((records) => {
      const present = needDatabase(records, name);
      return { [name]: { ...present, ...about, properties: { ...present.properties, ...about.properties } } };
    });
  }

  async dropDatabase(name: string): Promise<void> {
    await this.log.change((records) => {
      needDatabase(records, name);
      if (entriesIn(records, name).length === 0) return { [name]: null };
      const message = `The database ${name} holds tables or views. Drop them first, or add CASCADE`;
      throw new SiltError('conflict', 'SCHEMA_NOT_EMPTY', message);
    });
  }

  private async locate(entry: QualifiedName & TableRecord): Promise<CatalogTable> {
    return { name: fullName(entry), location: await this.lake.resolve(entry.path), managed: entry.managed };
  }

  private stamp(): { createdAtMs: number } {
    return { createdAtMs: this.clock.now() };
  }
}

export function databasePath(database: string): string {
  return `${WAREHOUSE}/${database}.db`;
}

export function tableNotFound(name: string, hint = ''): SiltError {
  return new SiltError('not-found', 'TABLE_NOT_FOUND', `The table or view ${name} cannot be found.${hint}`);
}

export function alreadyExists(name: QualifiedName, path?: string): SiltError {
  const where = path === undefined ? '' : `, at ${path}`;
  const message = `The table or view ${fullName(name)} already exists${where}`;
  return new SiltError('conflict', 'TABLE_OR_VIEW_ALREADY_EXISTS', message);
}

function databaseIn(records: Records, name: string): DatabaseRecord | undefined {
  const record = records.get(name);
  if (record?.kind === 'database') return record;
  return name === DEFAULT_DATABASE ? BUILT_IN : undefined;
}

function needDatabase(records: Records, name: string): DatabaseRecord {
  const record = databaseIn(records, name);
  if (record) return record;
  const hint = suggestion(name, databasesIn(records));
  throw new SiltError('not-found', 'SCHEMA_NOT_FOUND', `The database ${name} cannot be found.${hint}`);
}

function databasesIn(records: Records): string[] {
  const stored = [...records].filter(([, record]) => record.kind === 'database').map(([name]) => name);
  return [...new Set([DEFAULT_DATABASE, ...stored])].sort();
}

function entriesIn(records: Records, database?: string): CatalogEntry[] {
  return [...records]
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .flatMap(([key, record]) => (record.kind === 'database' ? [] : [{ ...record, ...parseName(key) }]))
    .filter((entry) => database === undefined || entry.database === database);
}

import { SiltError } from '../core/errors.js';

export const DEFAULT_DATABASE = 'default';

/** The only catalog there is, under the name that Spark gives its own. */
export const CATALOG_NAME = 'spark_catalog';

const MAX_NAME_LENGTH = 128;

/** A table or view in the catalog. Both parts have passed `checkName`. */
export interface QualifiedName {
  readonly database: string;
  readonly table: string;
}

/** Checks a name and puts it in lower case. Names become folders, so this also keeps tables in the warehouse. */
function checkName(name: string): string {
  if (!/^\w+$/.test(name) || name.length > MAX_NAME_LENGTH) {
    const message = `"${name.slice(0, 200)}" cannot name a table or database: use up to ${MAX_NAME_LENGTH} letters, digits and _`;
    throw new SiltError('invalid', 'INVALID_SCHEMA_OR_RELATION_NAME', message);
  }
  return name.toLowerCase();
}

/** Completes `table`, `database.table` or `spark_catalog.database.table`. */
export function qualify(parts: readonly string[], currentDatabase: string): QualifiedName {
  const database = parts.length > 1 ? databaseName(parts.slice(0, -1)) : currentDatabase;
  return { database, table: checkName(parts[parts.length - 1]) };
}

export function databaseName(parts: readonly string[]): string {
  const own = parts.length > 1 && parts[0].toLowerCase() === CATALOG_NAME ? parts.slice(1) : parts;
  if (own.length > 1) {
    const message = `${parts.join('.')} is not a database: names have the form database.table`;
    throw new SiltError('invalid', 'REQUIRES_SINGLE_PART_NAMESPACE', message);
  }
  return checkName(own[0]);
}

/** Parses a table's name as a route or a stream definition gives it, with or without a database. */
export function parseName(name: string | QualifiedName, database = DEFAULT_DATABASE): QualifiedName {
  if (typeof name !== 'string') return name;
  const parts = name.split('.').map((part) => part.replace(/^`(.*)`$/, '$1'));
  return qualify(parts, database);
}

export function fullName({ database, table }: QualifiedName): string {
  return `${database}.${table}`;
}

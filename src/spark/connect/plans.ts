/** Builds the relations that Spark evaluates, and the pieces of Spark SQL in them. */
import { typeName } from '../../core/ddl.js';
import type { DataType, Schema } from '../../core/types.js';
import { isUrl } from '../../storage/location.js';
import type { Location } from '../../storage/store.js';

export type SparkRelation =
  | { read: { dataSource: { format: string; schema: string; options: Record<string, string>; paths: string[] } } }
  | { project: { input: SparkRelation; expressions: { expressionString: { expression: string } }[] } }
  | { sql: { query: string } }
  | { subqueryAlias: { input: SparkRelation; alias: string } }
  | { withRelations: { root: SparkRelation; references: SparkRelation[] } };

/** FILE is the column with Spark's URI for a row's file, and BLOCK the one with the offset of the row's split. */
export const FILE = '_silt_file';
export const BLOCK = '_silt_block';

/** Reads exactly these files, with no globs and no partition discovery. FILE and BLOCK follow the schema. */
export function readFiles(
  format: string,
  schema: string,
  files: readonly { location: Location }[],
  options: Record<string, string> = {},
): SparkRelation {
  const paths = files.map(({ location }) => hadoopPath(location).replace(/[{}[\]*?\\]/g, '\\$&'));
  const exactly = { recursiveFileLookup: 'true', ignoreCorruptFiles: 'false', ignoreMissingFiles: 'false' };
  const input = { read: { dataSource: { format, schema, options: { ...exactly, ...options }, paths } } };
  const columns = ['*', `_metadata.file_path AS ${FILE}`, `_metadata.file_block_start AS ${BLOCK}`];
  return { project: { input, expressions: columns.map((expression) => ({ expressionString: { expression } })) } };
}

/** Builds a SQL query that can refer to `tables` by name. */
export function select(query: string, tables: Record<string, SparkRelation> = {}): SparkRelation {
  const references = Object.entries(tables).map(([alias, input]) => ({ subqueryAlias: { input, alias } }));
  return references.length === 0 ? { sql: { query } } : { withRelations: { root: { sql: { query } }, references } };
}

export function unionAll(relations: readonly SparkRelation[]): SparkRelation {
  const tables = Object.fromEntries(relations.map((each, i) => [`part${i}`, each]));
  const selects = Object.keys(tables).map((name) => `SELECT * FROM ${name}`);
  return relations.length === 1 ? relations[0] : select(selects.join(' UNION ALL '), tables);
}

export function hadoopPath(location: Location): string {
  return isUrl(location) ? location.replace(/^s3:/, 's3a:') : `file:${location}`;
}

/** Converts a value of FILE to a location. */
export function locationOf(uri: string): Location {
  return decodeURIComponent(uri)
    .replace(/^file:\/*/, '/')
    .replace(/^s3a:/, 's3:');
}

export function quoteText(text: string): string {
  return `'${text.replace(/[\\']/g, '\\$&')}'`;
}

export function quoteName(name: string): string {
  return `\`${name.replaceAll('`', '``')}\``;
}

export function spellSchema(schema: Schema, leaf?: (type: DataType) => string): string {
  return schema.map(({ name, type }) => `${quoteName(name)} ${spellType(type, leaf)}`).join();
}

/** Writes a type as DDL in which everything is nullable. `leaf` can replace the types that are not nested. */
export function spellType(type: DataType, leaf: (type: DataType) => string = typeName): string {
  if (type.kind === 'array') return `array<${spellType(type.element, leaf)}>`;
  if (type.kind === 'map') return `map<${spellType(type.key, leaf)},${spellType(type.value, leaf)}>`;
  if (type.kind !== 'struct') return leaf(type);
  return `struct<${type.fields.map((each) => `${quoteName(each.name)}:${spellType(each.type, leaf)}`).join(',')}>`;
}

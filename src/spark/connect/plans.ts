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

/** The columns that tell a row's file, by Spark's name for it, and where its task's piece of that file starts. */
export const FILE = '_silt_file';
export const BLOCK = '_silt_block';

/** Exactly these files, whose names are no globs and whose folders no partitions. FILE and BLOCK follow the schema. */
export function readFiles(
  format: string,
  schema: string,
  files: readonly Location[],
  options: Record<string, string> = {},
): SparkRelation {
  const paths = files.map((file) => hadoopPath(file).replace(/[{}[\]*?\\]/g, '\\$&'));
  const exactly = { recursiveFileLookup: 'true', ignoreCorruptFiles: 'false', ignoreMissingFiles: 'false' };
  const input = { read: { dataSource: { format, schema, options: { ...exactly, ...options }, paths } } };
  const columns = ['*', `_metadata.file_path AS ${FILE}`, `_metadata.file_block_start AS ${BLOCK}`];
  return { project: { input, expressions: columns.map((expression) => ({ expressionString: { expression } })) } };
}

/** A query in which `tables` can be named. */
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

/** The location for a value of FILE. */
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

/** A type in which anything may be null. `leaf` can put another in the place of each plain type. */
export function spellType(type: DataType, leaf: (type: DataType) => string = typeName): string {
  if (type.kind === 'array') return `array<${spellType(type.element, leaf)}>`;
  if (type.kind === 'map') return `map<${spellType(type.key, leaf)},${spellType(type.value, leaf)}>`;
  if (type.kind !== 'struct') return leaf(type);
  return `struct<${type.fields.map((each) => `${quoteName(each.name)}:${spellType(each.type, leaf)}`).join(',')}>`;
}

import { typeName } from '../core/ddl.js';
import { SiltError } from '../core/errors.js';
import { arrayOf, findField, mapOf, sameType, structOf } from '../core/types.js';
import type { DataType, Field, Schema } from '../core/types.js';
import { isWidening } from '../core/widening.js';

export interface MergeRules {
  readonly table: string;
  readonly add: boolean;
  /** Whether a column may take a wider type, which needs the table feature. */
  readonly widen: boolean;
}

const TYPE_CHANGES = 'delta.typeChanges';

/** Drops NOT NULL inside arrays and maps, because Spark refuses a table that has it there. */
export function storableSchema(schema: Schema): Schema {
  const within = (type: DataType): DataType =>
    type.kind === 'struct' ? structOf(storableSchema(type.fields)) : nullable(type);
  return schema.map((each) => ({ ...each, type: within(each.type) }));
}

function nullable(type: DataType): DataType {
  if (type.kind === 'array') return arrayOf(nullable(type.element));
  if (type.kind === 'map') return mapOf(nullable(type.key), nullable(type.value));
  return type.kind === 'struct' ? structOf(type.fields.map(newColumn)) : type;
}

/** Makes a field fit to add to a table: nullable, since existing rows lack it, and with only its comment. */
export function newColumn({ name, type, metadata }: Field): Field {
  const comment = metadata?.comment;
  return { name, type: nullable(type), nullable: true, ...(comment !== undefined && { metadata: { comment } }) };
}

/** Returns a schema that holds the rows of both schemas. It is `present` itself if nothing has to change. */
export function mergeSchemas(present: Schema, incoming: Schema, rules: MergeRules, parent = ''): Schema {
  const repeated = incoming.find((each) => findField(incoming, each.name) !== each);
  if (repeated) {
    const message = `The column ${parent}${repeated.name} occurs twice; names ignore case`;
    throw new SiltError('invalid', 'DELTA_DUPLICATE_COLUMNS_FOUND', message);
  }
  const added = incoming.filter(({ name }) => !findField(present, name));
  if (added.length > 0 && !rules.add) {
    const names = added.map(({ name }) => parent + name).join(', ');
    const message = `${rules.table} has no column ${names}. Set mergeSchema to add new columns`;
    throw new SiltError('conflict', 'DELTA_SCHEMA_MISMATCH', message);
  }
  const kept = present.map((each) => {
    const other = findField(incoming, each.name);
    return other ? mergeField(each, other.type, rules, parent + each.name) : each;
  });
  return added.length === 0 && kept.every((each, i) => each === present[i])
    ? present
    : [...kept, ...added.map(newColumn)];
}

function mergeField(field: Field, incoming: DataType, rules: MergeRules, name: string): Field {
  const changes: object[] = [];
  const merge = (present: DataType, other: DataType, path: string[]): DataType => {
    if (present.kind === 'struct' && other.kind === 'struct') {
      const fields = mergeSchemas(present.fields, other.fields, rules, `${name}.`);
      return fields === present.fields ? present : structOf(fields);
    }
    if (present.kind === 'array' && other.kind === 'array') {
      const element = merge(present.element, other.element, [...path, 'element']);
      return element === present.element ? present : { ...present, element };
    }
    if (present.kind === 'map' && other.kind === 'map') {
      const key = merge(present.key, other.key, [...path, 'key']);
      const value = merge(present.value, other.value, [...path, 'value']);
      return key === present.key && value === present.value ? present : { ...present, key, value };
    }
    if (other.kind === 'void' || sameType(present, other) || isWidening(other, present)) return present;
    if (rules.add && present.kind === 'void') return nullable(other);
    if (rules.widen && isWidening(present, other)) {
      changes.push({ fromType: deltaName(present), toType: deltaName(other), fieldPath: path.join('.') || undefined });
      return other;
    }
    // Parquet stores TINYINT, SMALLINT and INT as INT32, so Spark widens among them without the table feature.
    if (rules.add && isWidening(present, other) && /^(short|integer)$/.test(other.kind)) return other;
    const message = `The column ${name} of ${rules.table} is ${typeName(field.type)}, which cannot hold ${typeName(incoming)}`;
    throw new SiltError('conflict', 'DELTA_FAILED_TO_MERGE_FIELDS', message);
  };
  const type = merge(field.type, incoming, []);
  if (changes.length === 0) return type === field.type ? field : { ...field, type };
  const earlier = (field.metadata?.[TYPE_CHANGES] ?? []) as object[];
  return { ...field, type, metadata: { ...field.metadata, [TYPE_CHANGES]: [...earlier, ...changes] } };
}

function deltaName(type: DataType): string {
  return type.kind === 'decimal' ? `decimal(${type.precision},${type.scale})` : type.kind;
}

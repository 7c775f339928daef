import { SiltError } from '../../core/errors.js';
import { fieldIndex, isNested, type DataType, type Field, type Schema } from '../../core/types.js';
import { castSql } from '../../dialect/semantics/cast.js';
import { as, fieldAt, mapList, NULL } from '../../dialect/semantics/emit.js';
import { duckType, ident, sql, type DuckSql } from '../../relation/relation.js';

/** A value under another type. Struct fields are matched by name, and those that the value lacks are null. */
export function conform(value: DuckSql, from: DataType, to: DataType): DuckSql {
  if (from.kind === 'void' || to.kind === 'void') return as(NULL, to);
  if (isNested(from) && duckType(from) === duckType(to)) return value;
  if (from.kind === 'struct' && to.kind === 'struct') {
    assertKnown(from.fields, to.fields);
    const fields = to.fields.map((each) => {
      const field = conformField(from.fields, (index) => fieldAt(value, index), each);
      return sql`${ident(each.name)} := ${field ?? as(NULL, each.type)}`;
    });
    return sql`(CASE WHEN ${value} IS NOT NULL THEN struct_pack(${fields}) END)`;
  }
  if (from.kind === 'array' && to.kind === 'array') {
    return mapList(value, (element) => conform(element, from.element, to.element));
  }
  if (from.kind === 'map' && to.kind === 'map') {
    const entries = mapList(sql`map_entries(${value})`, (entry) => {
      const key = conform(fieldAt(entry, 0), from.key, to.key);
      return sql`{key: ${key}, value: ${conform(fieldAt(entry, 1), from.value, to.value)}}`;
    });
    return sql`map_from_entries(${entries})`;
  }
  return castSql(value, from, to);
}

/** The value for `wanted` among `fields`, if they have one. */
export function conformField(fields: Schema, at: (index: number) => DuckSql, wanted: Field): DuckSql | undefined {
  const index = fieldIndex(fields, wanted.name);
  return index < 0 ? undefined : conform(at(index), fields[index].type, wanted.type);
}

/** A column is never dropped in silence. */
export function assertKnown(given: Schema, known: Schema): void {
  const unknown = given.find(({ name }) => fieldIndex(known, name) < 0);
  if (unknown) throw new SiltError('conflict', 'DELTA_SCHEMA_MISMATCH', `The table has no column ${unknown.name}`);
}

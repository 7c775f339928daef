import { suggestion } from '../../core/suggest.js';
import * as t from '../../core/types.js';
import { sql, text, type DuckSql } from '../../relation/relation.js';
import { sqlError } from '../errors.js';
import { cast } from './cast.js';
import { castsImplicitly, wrongType } from './coercion.js';
import { as, bind, cases, failure, mapList, NULL } from './emit.js';
import { constant, identical, isIntegral, operand, typeSql, type Operand } from './typed.js';

/** Translates `value.name`: a struct's field, that field of each struct in an array, or a map's entry. */
export function accessField(value: Operand, name: string): Operand {
  const { type } = value;
  if (type.kind === 'map') return accessKey(value, type, constant(t.STRING, name));
  const struct = type.kind === 'array' ? type.element : type;
  if (struct.kind !== 'struct') {
    throw sqlError('INVALID_EXTRACT_BASE_FIELD_TYPE', `${value.name} is ${typeSql(type)}, and so has no field ${name}`);
  }
  const field = t.findField(struct.fields, name);
  if (!field)
    throw sqlError('FIELD_NOT_FOUND', `${value.name} has no field ${name}.${suggestion(name, struct.fields)}`);
  // The field is extracted by name, not by position, so that DuckDB reads only this field from a Parquet file.
  const extract = (from: DuckSql): DuckSql => sql`struct_extract(${from}, ${text(field.name)})`;
  const shown = `${value.name}.${name}`;
  if (type.kind === 'array') return operand(mapList(value.sql, extract), t.arrayOf(field.type), shown);
  return operand(extract(value.sql), field.type, shown, value.nullable || field.nullable);
}

export function accessIndex(value: Operand, index: Operand): Operand {
  const { type } = value;
  if (type.kind === 'map') return accessKey(value, type, index);
  const hasFields = type.kind !== 'array' || type.element.kind === 'struct';
  if (typeof index.value === 'string' && hasFields) return accessField(value, index.value);
  if (type.kind !== 'array')
    throw sqlError('INVALID_EXTRACT_BASE_FIELD_TYPE', `${value.name} is ${typeSql(type)}, which has no elements`);
  if (!isIntegral(index.type) && !['void', 'string'].includes(index.type.kind))
    throw wrongType("An array's index is an integer", index);
  const element = bind([value.sql, cast(index, t.LONG).sql], (list, i) =>
    cases(
      [
        [
          sql`${i} < 0 OR ${i} >= len(${list})`,
          cases(
            [[sql`${list} IS NOT NULL`, outOfBounds(type.element, 'INVALID_ARRAY_INDEX', list, i)]],
            as(NULL, type.element),
          ),
        ],
      ],
      sql`list_extract(${list}, ${i} + 1)`,
    ),
  );
  return operand(element, type.element, `${value.name}[${index.name}]`);
}

export function outOfBounds(type: t.DataType, code: string, list: DuckSql, index: DuckSql): DuckSql {
  return failure(
    type,
    code,
    'The index ',
    { value: index },
    ' is outside an array of ',
    { value: sql`len(${list})` },
    ' elements. get and try_element_at give NULL instead',
  );
}

export function accessKey(map: Operand, type: t.MapType, key: Operand): Operand {
  if (!castsImplicitly(key.type, type.key) && !(type.key.kind === 'void' || identical(key.type, type.key))) {
    throw wrongType(`The keys of ${map.name} are ${typeSql(type.key)}`, key);
  }
  const found = type.key.kind === 'void' ? NULL : sql`map_extract_value(${map.sql}, ${cast(key, type.key).sql})`;
  return operand(as(found, type.value), type.value, `${map.name}[${key.name}]`);
}

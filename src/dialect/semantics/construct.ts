import * as t from '../../core/types.js';
import { sql } from '../../relation/relation.js';
import { cast } from './cast.js';
import { commonType, mismatch } from './coercion.js';
import { as, bind, concat, unlessNull } from './emit.js';
import { constant, isNested, operand, storable, typeSql, type Operand } from './typed.js';

/** Casts the values to their common type. `what` describes them in the error if there is none. */
export function unify(
  values: readonly Operand[],
  what: string,
  fromText = true,
): { values: Operand[]; type: Operand['type'] } {
  const type = commonType(
    values.map((each) => each.type),
    what,
    fromText,
  );
  return { values: values.map((each) => cast(each, type)), type };
}

export function arrayFrom(elements: readonly Operand[]): Operand {
  const { values, type: element } = unify(elements, 'The elements of an array');
  const type = t.arrayOf(storable(element));
  const known = values.map((each) => each.value);
  const name = `array(${elements.map((each) => each.name).join(', ')})`;
  if (known.every((each) => each !== undefined)) return { ...constant(type, known), name };
  return operand(as(sql`[${values.map((each) => each.sql)}]`, type), type, name, false);
}

/** Translates `concat` and `||` of strings, binary values or arrays. The result is null if any part is null. */
export function concatenate(parts: readonly Operand[]): Operand {
  if (parts.some(({ type }) => type.kind === 'array')) {
    const { values, type } = unify(parts, 'The arrays of concat');
    const joined = bind(
      values.map((each) => each.sql),
      (...lists) => unlessNull(lists, sql`list_concat(${lists})`),
    );
    return operand(as(joined, type), type);
  }
  const nested = parts.find(({ type }) => isNested(type));
  if (nested) throw mismatch(`concat joins text or arrays, but ${nested.name} is ${typeSql(nested.type)}`);
  const type = parts.length > 0 && parts.every((each) => each.type.kind === 'binary') ? t.BINARY : t.STRING;
  const values = parts.map((each) => cast(each, type));
  if (values.every(({ value }) => typeof value === 'string'))
    return constant(type, values.map(({ value }) => value as string).join(''));
  return operand(as(concat(values.map((each) => each.sql)), type), type);
}

import * as t from '../../core/types.js';
import { sql } from '../../relation/relation.js';
import { cast } from './cast.js';
import { wrongType } from './coercion.js';
import { unify } from './comparison.js';
import { as, bind, concat, unlessNull } from './emit.js';
import { constant, isNested, listNames, operand, sqlOf, storable, type Operand } from './typed.js';

export function arrayFrom(elements: readonly Operand[]): Operand {
  const { values, type: element } = unify(elements, 'The elements of an array');
  const type = t.arrayOf(storable(element));
  const known = values.map((each) => each.value);
  const name = `array(${listNames(elements)})`;
  if (known.every((each) => each !== undefined)) return { ...constant(type, known), name };
  return operand(as(sql`[${sqlOf(values)}]`, type), type, name, false);
}

/** Translates `concat` and `||` of strings, binary values or arrays. The result is null if any part is null. */
export function concatenate(parts: readonly Operand[]): Operand {
  if (parts.some(({ type }) => type.kind === 'array')) {
    const { values, type } = unify(parts, 'The arrays of concat');
    const joined = bind(sqlOf(values), (...lists) => unlessNull(lists, sql`list_concat(${lists})`));
    return operand(as(joined, type), type);
  }
  const nested = parts.find(({ type }) => isNested(type));
  if (nested) throw wrongType('concat joins text or arrays', nested);
  const type = parts.length > 0 && parts.every((each) => each.type.kind === 'binary') ? t.BINARY : t.STRING;
  const values = parts.map((each) => cast(each, type));
  if (values.every(({ value }) => typeof value === 'string'))
    return constant(type, values.map(({ value }) => value as string).join(''));
  return operand(as(concat(sqlOf(values)), type), type);
}

import * as t from '../../core/types.js';
import { sql, type DuckSql } from '../../relation/relation.js';
import { cast } from './cast.js';
import { castsImplicitly, mismatch, widerType, wrongType } from './coercion.js';
import { as, bind, keyword } from './emit.js';
import { isIntegral, operand, typeSql, type Operand } from './typed.js';

export function bitwise(operator: '&' | '|' | '^', left: Operand, right: Operand): Operand {
  const name = `(${left.name} ${operator} ${right.name})`;
  const common = widerType(left.type, right.type);
  const type = common?.kind === 'void' ? t.INTEGER : common;
  if (!type || !isIntegral(type))
    throw mismatch(`${name} needs integers, not ${typeSql(left.type)} and ${typeSql(right.type)}`);
  const [a, b] = [cast(left, type).sql, cast(right, type).sql];
  return operand(operator === '^' ? sql`xor(${a}, ${b})` : sql`(${a} ${keyword(operator)} ${b})`, type, name);
}

export function bitwiseNot(value: Operand): Operand {
  if (!isIntegral(value.type)) throw wrongType('~ needs an integer', value);
  return operand(sql`(~${value.sql})`, value.type, `~${value.name}`);
}

/** Wraps a HUGEINT into a signed integer of 32 or 64 bits, as Java's arithmetic does on overflow. */
export function wrapped(value: DuckSql, bits: 32 | 64): DuckSql {
  const half = sql`CAST(${2n ** BigInt(bits - 1)} AS HUGEINT)`;
  return as(sql`((${value} + ${half}) & ${2n ** BigInt(bits) - 1n}) - ${half}`, bits === 32 ? t.INTEGER : t.LONG);
}

/** Shifts as Java does: the distance is taken modulo the type's width, and bits that overflow are lost. */
export function shift(operator: '<<' | '>>' | '>>>', left: Operand, right: Operand): Operand {
  const name = `(${left.name} ${operator} ${right.name})`;
  if (![left, right].every(({ type }) => castsImplicitly(type, t.INTEGER))) throw mismatch(`${name} needs integers`);
  const [type, bits] = left.type.kind === 'long' ? ([t.LONG, 64] as const) : ([t.INTEGER, 32] as const);
  const shifted = bind([cast(left, type).sql, cast(right, t.INTEGER).sql], (x, by) => {
    const distance = sql`(${by} & ${bits - 1})`;
    if (operator === '>>') return sql`${x} >> ${distance}`;
    const unsigned = sql`(CAST(${x} AS HUGEINT) & ${2n ** BigInt(bits) - 1n})`;
    const power = sql`(CAST(1 AS HUGEINT) << ${distance})`;
    return wrapped(operator === '<<' ? sql`(CAST(${x} AS HUGEINT) * ${power})` : sql`(${unsigned} // ${power})`, bits);
  });
  return operand(as(shifted, type), type, name);
}

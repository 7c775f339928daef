import * as t from '../../core/types.js';
import type { DecimalType } from '../../core/types.js';
import { sql, type DuckSql } from '../../relation/relation.js';
import { cast } from '../semantics/cast.js';
import { asDecimal } from '../semantics/coercion.js';
import { boundedDecimal } from '../semantics/decimal.js';
import { as, bind, cases, keyword } from '../semantics/emit.js';
import { plainText } from '../semantics/to-text.js';
import { isFloating, literal, operand, type Operand } from '../semantics/typed.js';

const MAX = t.MAX_DECIMAL_PRECISION;

/** The exponent of the largest power of ten that a double holds exactly. */
const MAX_EXACT_POWER = 22;

function roundedType({ precision, scale }: DecimalType, places: number): DecimalType {
  const whole = precision - scale + 1;
  const kept = Math.min(scale, Math.max(places, 0));
  return boundedDecimal(places < 0 ? Math.max(whole, 1 - places) : whole + kept, kept);
}

/** Rounds half away from zero for `round` (mode `up`), or half to the even digit for `bround` (mode `even`). */
export function rounded(value: Operand, places: number, mode: 'up' | 'even'): Operand {
  const { type } = value;
  if (isFloating(type)) return operand(as(roundDouble(as(value.sql, t.DOUBLE), places, mode), type), type);
  if (type.kind !== 'decimal' && places >= 0) return value;
  const exact = asDecimal(type);
  const result = type.kind === 'decimal' ? roundedType(type, places) : type;
  if (places >= exact.scale) return cast(value, result);
  const wide = as(value.sql, t.decimal(MAX, exact.scale));
  return operand(as(roundDecimal(wide, places, mode), result), result);
}

function roundDecimal(value: DuckSql, places: number, mode: 'up' | 'even'): DuckSql {
  return sql`${keyword(mode === 'up' ? 'round' : 'round_even')}(${value}, ${places})`;
}

/**
 * Spark rounds the decimal digits that a double prints as, so 1.005 becomes 1.01. A double prints as an exact half
 * precisely when it is the double nearest to that half, so comparing the two avoids a slow conversion to text.
 */
function roundDouble(value: DuckSql, places: number, mode: 'up' | 'even'): DuckSql {
  const power = literal(t.DOUBLE, Number(`1e${Math.min(Math.abs(places), 308)}`));
  const [up, down] = places < 0 ? [sql`/`, sql`*`] : [sql`*`, sql`/`];
  return bind([value], (x) => {
    const scaled = sql`abs(${x}) ${up} ${power}`;
    const near = bind([sql`floor(${scaled})`], (whole) => {
      const half = sql`(${whole} + 0.5) ${down} ${power}`;
      const onHalf = mode === 'up' ? sql`true` : sql`${whole} % 2 = 1`;
      const digits = sql`${whole} + CAST(abs(${x}) > ${half} OR (abs(${x}) = ${half} AND ${onHalf}) AS INTEGER)`;
      return sql`if(${digits} = 0, 0, sign(${x}) * (${digits}) ${down} ${power})`;
    });
    // With negative `places`, text is used only from 1e15 up, where a double prints at most one decimal place.
    const printed = sql`TRY_CAST(${plainText(x)} AS DECIMAL(${MAX}, ${places < 0 ? 1 : Math.min(places, MAX)}))`;
    const exact = places < 0 ? sql`TRY(${roundDecimal(printed, places, mode)})` : printed;
    const byText = sql`coalesce(CAST(${plainText(exact)} AS DOUBLE), ${x})`;
    return places > MAX_EXACT_POWER ? (places > MAX ? x : byText) : cases([[sql`${scaled} < 1e14`, near]], byText);
  });
}

/** Translates `ceil` and `floor`. Without `places` a double gives a BIGINT, clamped to that type's range as in Java. */
export function toWhole(name: 'ceil' | 'floor', value: Operand, places?: number): Operand {
  const { type } = value;
  const apply = (x: DuckSql): DuckSql => sql`${keyword(name)}(${x})`;
  if (places === undefined && type.kind !== 'decimal') {
    if (!isFloating(type)) return cast(value, t.LONG);
    const limit = (x: DuckSql): DuckSql =>
      cases([
        [sql`isnan(${x})`, sql`0`],
        [sql`${x} > 0`, literal(t.LONG, 2n ** 63n - 1n)],
        [sql`${x} < 0`, literal(t.LONG, -(2n ** 63n))],
      ]);
    const bounded = bind([value.sql], (x) => sql`coalesce(TRY_CAST(${apply(x)} AS BIGINT), ${limit(x)})`);
    return operand(bounded, t.LONG);
  }
  const from = asDecimal(type);
  const result = places === undefined && from.scale === 0 ? from : roundedType(from, places ?? 0);
  const exact = cast(value, from);
  if (!places) return operand(as(apply(exact.sql), result), result);
  if (places >= from.scale) return cast(exact, result);
  const step = literal(t.decimal(MAX, Math.max(places, 0)), 10n ** BigInt(Math.min(Math.max(-places, 0), MAX - 1)));
  const moved = bind([as(exact.sql, t.decimal(MAX, from.scale))], (x) => {
    const cut = sql`trunc(${x}, ${places})`;
    return name === 'ceil'
      ? sql`if(${cut} < ${x}, ${cut} + ${step}, ${cut})`
      : sql`if(${cut} > ${x}, ${cut} - ${step}, ${cut})`;
  });
  return operand(as(moved, result), result);
}

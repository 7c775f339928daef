import { decimal, MAX_DECIMAL_PRECISION as MAX, type DecimalType } from '../../core/types.js';
import { sql, type DuckSql } from '../../relation/relation.js';
import type { Arithmetic } from '../ast.js';
import { as, bind, keyword } from './emit.js';
import { literal } from './typed.js';

/** When a result needs more than 38 digits, Spark gives up decimal places, but keeps this many. */
const MIN_ADJUSTED_SCALE = 6;

/** DuckDB keeps a decimal of up to this many digits in 64 bits, and does not widen a product that outgrows them. */
const SMALL_PRECISION = 18;

export function boundedDecimal(precision: number, scale: number): DecimalType {
  return decimal(Math.min(precision, MAX), Math.min(scale, MAX));
}

function adjusted(whole: number, scale: number): DecimalType {
  if (whole + scale <= MAX) return decimal(whole + scale, scale);
  return decimal(MAX, Math.max(MAX - whole, Math.min(scale, MIN_ADJUSTED_SCALE)));
}

export function decimalResult(operator: Arithmetic, a: DecimalType, b: DecimalType): DecimalType {
  const [wholeA, wholeB, scale] = [a.precision - a.scale, b.precision - b.scale, Math.max(a.scale, b.scale)];
  if (operator === '*') return adjusted(wholeA + wholeB + 1, a.scale + b.scale);
  if (operator === '/') return adjusted(wholeA + b.scale, Math.max(MIN_ADJUSTED_SCALE, a.scale + b.precision + 1));
  return adjusted(operator === '%' ? Math.min(wholeA, wholeB) : Math.max(wholeA, wholeB) + 1, scale);
}

export interface DecimalSql {
  sql: DuckSql;
  type: DecimalType;
}

/** Computes the exact result and rounds it half up to the type `result`. The divisor must not be zero. */
export function decimalArithmetic(operator: Arithmetic, a: DecimalSql, b: DecimalSql, result: DecimalType): DuckSql {
  if (operator === '*') return as(multiply(a, b, result), result);
  if (operator === '/') return as(divide(a, b, result.scale), result);
  const scale = Math.max(a.type.scale, b.type.scale);
  const wide = boundedDecimal(
    Math.max(a.type.precision - a.type.scale, b.type.precision - b.type.scale) + scale + 1,
    scale,
  );
  return as(sql`${as(a.sql, wide)} ${keyword(operator)} ${as(b.sql, wide)}`, result);
}

function widened(value: DuckSql, scale: number): DuckSql {
  return as(value, decimal(MAX, scale));
}

function multiply(a: DecimalSql, b: DecimalSql, result: DecimalType): DuckSql {
  const [scaleA, scaleB] = [a.type.scale, b.type.scale];
  if (a.type.precision + b.type.precision < SMALL_PRECISION) return sql`${a.sql} * ${b.sql}`;
  if (scaleA + scaleB > MAX) return withScale(longProduct(a, b, scaleA + scaleB - result.scale), result.scale);
  // One decimal place more than the result has is enough to round the result correctly.
  const scale = Math.max(scaleA, scaleB, result.scale + 1);
  if (scale >= scaleA + scaleB) return sql`${widened(a.sql, scaleA)} * ${widened(b.sql, scaleB)}`;
  // With all 36 decimal places, the product of two DECIMAL(38,18) would overflow at 100, so it is summed from parts.
  return bind([widened(a.sql, scaleA), widened(b.sql, scaleB)], (x, y) => {
    const [wholeX, wholeY] = [x, y].map((each) => widened(sql`trunc(${each})`, 0));
    const [restX, restY] = [sql`(${x} - ${wholeX})`, sql`(${y} - ${wholeY})`];
    const parts = [sql`${wholeX} * ${y}`, sql`${restX} * ${wholeY}`, sql`trunc(${restX} * ${restY}, ${scale})`].map(
      (part) => widened(part, scale),
    );
    return sql`${parts[0]} + ${parts[1]} + ${parts[2]}`;
  });
}

/** The unscaled product, with its last `dropped` digits rounded off. It multiplies in halves to fit 128 bits. */
function longProduct(a: DecimalSql, b: DecimalSql, dropped: number): DuckSql {
  const base = power(MAX / 2);
  const half = (digits: number): DuckSql => sql`5 * ${power(digits - 1)}`;
  return bind([unscaled(a), unscaled(b)], (x, y) => {
    const [[highX, lowX], [highY, lowY]] = [x, y].map((each) => [
      sql`(abs(${each}) // ${base})`,
      sql`(abs(${each}) % ${base})`,
    ]);
    const size = bind([sql`${highX} * ${lowY} + ${lowX} * ${lowY} // ${base}`], (first) =>
      bind([sql`${lowX} * ${highY} + ${first} % ${base}`], (second) => {
        const high = sql`(${highX} * ${highY} + ${first} // ${base} + ${second} // ${base})`;
        const low = sql`(${second} % ${base} * ${base} + ${lowX} * ${lowY} % ${base})`;
        return dropped > MAX
          ? sql`(${high} + ${half(dropped - MAX)}) // ${power(dropped - MAX)}`
          : sql`${high} * ${power(MAX - dropped)} + (${low} + ${half(dropped)}) // ${power(dropped)}`;
      }),
    );
    return sql`sign(${x}) * sign(${y}) * ${size}`;
  });
}

function power(digits: number): DuckSql {
  return sql`CAST(${10n ** BigInt(digits)} AS HUGEINT)`;
}

/** A decimal's digits as an integer: 1.50 gives 150. */
export function unscaled({ sql: value, type }: DecimalSql): DuckSql {
  if (type.scale === 0) return sql`CAST(${value} AS HUGEINT)`;
  if (type.precision + type.scale >= MAX) return sql`CAST(replace(CAST(${value} AS VARCHAR), '.', '') AS HUGEINT)`;
  return sql`CAST(${widened(value, type.scale)} * ${widened(power(type.scale), 0)} AS HUGEINT)`;
}

/** The inverse of `unscaled`: 150 with the scale 2 gives 1.50. */
export function withScale(digits: DuckSql, scale: number): DuckSql {
  return sql`(${widened(digits, 0)} * ${literal(decimal(MAX, scale), 1n)})`;
}

/** Divides by long division, since DuckDB's `/` goes through a double and `decimal_division` rounds half to even. */
function divide(a: DecimalSql, b: DecimalSql, scale: number): DuckSql {
  const shift = scale + b.type.scale - a.type.scale;
  const first = Math.min(shift, MAX - a.type.precision);
  const step = Math.max(MAX - b.type.precision, MIN_ADJUSTED_SCALE);
  const digits = bind([unscaled(a), unscaled(b)], (x, y) => {
    const rest = (dividend: DuckSql, left: number): DuckSql =>
      left === 0
        ? sql`(${dividend} + abs(${y}) // 2) // abs(${y})`
        : bind([dividend], (n) => {
            const more = Math.min(step, left);
            return sql`${n} // abs(${y}) * ${power(left)} + ${rest(sql`${n} % abs(${y}) * ${power(more)}`, left - more)}`;
          });
    return sql`sign(${x}) * sign(${y}) * (${rest(sql`abs(${x}) * ${power(first)}`, shift - first)})`;
  });
  return withScale(digits, scale);
}

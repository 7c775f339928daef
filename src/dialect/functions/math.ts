import * as t from '../../core/types.js';
import { sql, type DuckSql } from '../../relation/relation.js';
import type { Arithmetic } from '../ast.js';
import { unsupported } from '../errors.js';
import { arithmetic, negate, numericOperand } from '../semantics/arithmetic.js';
import { shift } from '../semantics/bits.js';
import { cast } from '../semantics/cast.js';
import { caseWhen, compare } from '../semantics/comparison.js';
import { as, cases, failure, keyword, NULL } from '../semantics/emit.js';
import { bitsOf, constant, operand, withOperands } from '../semantics/typed.js';
import {
  constantOf,
  native,
  optional,
  printedAs,
  simple,
  strict,
  typed,
  type ValueFunction,
  type Library,
} from './define.js';
import { rounded, toWhole } from './rounding.js';

const { DOUBLE, INTEGER, LONG } = t;

/** Prints a function's name in capitals in a column's name, as Spark does for most mathematical functions. */
function capitals(definition: ValueFunction): ValueFunction {
  return printedAs((names, { name }) => `${name.toUpperCase()}(${names.join(', ')})`, definition);
}

function ofDouble(body: (x: DuckSql) => DuckSql): ValueFunction {
  return capitals(simple([DOUBLE], DOUBLE, body));
}

const SIGN = simple([DOUBLE], DOUBLE, (x) => sql`if(isnan(${x}), ${x}, sign(${x}))`);

const SAME_IN_DUCKDB = 'acos acosh asin asinh atan atanh cbrt cos cosh degrees exp radians sin sinh sqrt tan tanh';

function logarithm(name: string, x: DuckSql): DuckSql {
  return cases([[sql`${x} > 0`, sql`${keyword(name)}(${x})`]]);
}

function round(mode: 'up' | 'even'): ValueFunction {
  return typed(['number', optional(INTEGER, 0)], ([value, places], call) => {
    const count = constantOf<number>(places, call);
    return count === null ? constant(value.type, null) : rounded(value, count, mode);
  });
}

function whole(name: 'ceil' | 'floor'): ValueFunction {
  return printedAs(
    (names, call) => (names.length === 1 && call.name !== 'ceiling' ? `${name.toUpperCase()}(${names[0]})` : undefined),
    typed(['number', optional(INTEGER)], ([value, places], call) =>
      toWhole(name, value, places && (constantOf<number>(places, call) ?? 0)),
    ),
  );
}

function tryOperator(operator: Arithmetic): ValueFunction {
  return typed(['any', 'any'], ([a, b]) => arithmetic(operator, a, b, true));
}

function shifted(operator: '<<' | '>>' | '>>>'): ValueFunction {
  return typed(['any', 'any'], ([value, distance]) => shift(operator, value, distance));
}

function random(value: DuckSql): ValueFunction {
  return typed([optional(LONG)], ([seed], { name }) => {
    // A seed promises the same numbers in each run, which is impossible when rows are read in parallel.
    if (seed) throw unsupported(`${name} with a seed`);
    return operand(value, DOUBLE, '', false);
  });
}

function widthBucket(x: DuckSql, low: DuckSql, high: DuckSql, count: DuckSql): DuckSql {
  const share = sql`${count} * (${x} - ${low}) / (${high} - ${low})`;
  return cases(
    [
      [sql`${count} <= 0 OR ${low} = ${high} OR isnan(${x}) OR NOT isfinite(${high} - ${low})`, NULL],
      [sql`${share} < 0`, sql`0`],
      [sql`${share} >= ${count}`, sql`${count} + 1`],
    ],
    sql`floor(${share}) + 1`,
  );
}

export const MATH: Library = {
  abs: typed(['any'], ([argument]) => {
    const value = numericOperand(argument, 'abs');
    return operand(sql`abs(${value.sql})`, value.type);
  }),
  negative: typed(['any'], ([value]) => negate(value)),
  positive: printedAs(
    ([name]) => `(+ ${name})`,
    typed(['any'], ([value]) => numericOperand(value, 'positive')),
  ),
  sign: SIGN,
  signum: capitals(SIGN),
  round: round('up'),
  bround: round('even'),
  rint: simple([DOUBLE], DOUBLE, (x) => sql`round_even(${x}, 0)`),
  'ceil ceiling': whole('ceil'),
  floor: whole('floor'),
  mod: typed(['any', 'any'], ([a, b]) => arithmetic('%', a, b)),
  pmod: typed(['any', 'any'], (args) =>
    withOperands(args, (a, b) =>
      withOperands([arithmetic('%', a, b)], (rest) => {
        const raised = cast(arithmetic('%', arithmetic('+', rest, b), b), rest.type);
        return caseWhen([[compare('<', rest, constant(t.BYTE, 0)), raised]], rest, 'pmod');
      }),
    ),
  ),
  try_add: tryOperator('+'),
  try_subtract: tryOperator('-'),
  try_multiply: tryOperator('*'),
  try_divide: tryOperator('/'),
  try_mod: tryOperator('%'),
  ...Object.fromEntries(SAME_IN_DUCKDB.split(' ').map((name) => [name, capitals(native([DOUBLE], DOUBLE, name))])),
  atan2: capitals(native([DOUBLE, DOUBLE], DOUBLE, 'atan2')),
  cot: ofDouble((x) => sql`1 / tan(${x})`),
  sec: ofDouble((x) => sql`1 / cos(${x})`),
  csc: ofDouble((x) => sql`1 / sin(${x})`),
  hypot: capitals(
    simple([DOUBLE, DOUBLE], DOUBLE, (a, b) => {
      const larger = sql`greatest(abs(${a}), abs(${b}), 1e-300)`;
      const plain = sql`sqrt(${a} * ${a} + ${b} * ${b})`;
      return cases(
        [[sql`${larger} BETWEEN 1e-150 AND 1e150 OR NOT isfinite(${larger})`, plain]],
        sql`${larger} * sqrt(pow(${a} / ${larger}, 2) + pow(${b} / ${larger}, 2))`,
      );
    }),
  ),
  pow: native([DOUBLE, DOUBLE], DOUBLE, 'pow'),
  power: capitals(native([DOUBLE, DOUBLE], DOUBLE, 'pow')),
  ln: simple([DOUBLE], DOUBLE, (x) => logarithm('ln', x)),
  log: printedAs(
    ([first, second]) => (second === undefined ? `LOG(E(), ${first})` : `LOG(${first}, ${second})`),
    simple([DOUBLE, optional(DOUBLE)], DOUBLE, (first, second) =>
      second === undefined ? logarithm('ln', first) : sql`${logarithm('ln', second)} / ${logarithm('ln', first)}`,
    ),
  ),
  log10: ofDouble((x) => logarithm('log10', x)),
  log2: ofDouble((x) => sql`${logarithm('ln', x)} / ln(2)`),
  // In log1p and expm1, the second factor corrects the rounding near 1, which would otherwise swamp a small x.
  log1p: ofDouble((x) =>
    cases(
      [[sql`1 + ${x} = 1 OR ${x} = CAST('inf' AS DOUBLE)`, x]],
      sql`${logarithm('ln', sql`(1 + ${x})`)} * (${x} / ((1 + ${x}) - 1))`,
    ),
  ),
  expm1: ofDouble((x) =>
    cases(
      [
        [sql`exp(${x}) = 1`, x],
        [sql`abs(${x}) < 1`, sql`(exp(${x}) - 1) * ${x} / ln(exp(${x}))`],
      ],
      sql`exp(${x}) - 1`,
    ),
  ),
  e: capitals(typed([], () => constant(DOUBLE, Math.E))),
  pi: capitals(typed([], () => constant(DOUBLE, Math.PI))),
  factorial: simple([INTEGER], LONG, (n) => cases([[sql`${n} BETWEEN 0 AND 20`, sql`factorial(${n})`]])),
  width_bucket: strict([DOUBLE, DOUBLE, DOUBLE, LONG], LONG, widthBucket),
  'rand random': random(sql`random()`),
  randn: random(sql`(sqrt(-2 * ln(1 - random())) * cos(2 * pi() * random()))`),
  shiftleft: shifted('<<'),
  shiftright: shifted('>>'),
  shiftrightunsigned: shifted('>>>'),
  bit_count: typed(['integral'], ([value]) => operand(as(sql`bit_count(${as(value.sql, LONG)})`, INTEGER), INTEGER)),
  'bit_get getbit': typed(['integral', INTEGER], ([value, position], call) => {
    const bits = bitsOf(value.type) ?? 64;
    const outside = failure(LONG, 'INVALID_PARAMETER_VALUE', `${call.name} takes a position from 0 to ${bits - 1}`);
    return withOperands([value, position], (x, i) =>
      operand(
        as(
          cases([[sql`${i.sql} NOT BETWEEN 0 AND ${bits - 1}`, outside]], sql`(${as(x.sql, LONG)} >> ${i.sql}) & 1`),
          t.BYTE,
        ),
        t.BYTE,
      ),
    );
  }),
};

import * as t from '../../core/types.js';
import { allOf, sql, type DuckSql } from '../../relation/relation.js';
import { sqlError, unsupported } from '../errors.js';
import { cast } from '../semantics/cast.js';
import { mismatch } from '../semantics/coercion.js';
import { requireOrderable } from '../semantics/comparison.js';
import { as, cases } from '../semantics/emit.js';
import {
  constant,
  isDatetime,
  isInterval,
  literal,
  operand,
  sqlOf,
  storable,
  type Operand,
} from '../semantics/typed.js';
import { aggregate } from './aggregates.js';
import { coerce, constantOf, optional, printedAs, type Call, type ValueFunction, type Library } from './define.js';

const { DOUBLE } = t;

/** Runs a statistic over the finite values. Any other value gives NaN, as in Spark, where DuckDB would fail. */
function overFinite(values: Operand[], call: Call, compute: (run: (name: string) => DuckSql) => DuckSql): Operand {
  const columns = sqlOf(values);
  const finite = allOf(columns.map((each) => sql`isfinite(${each})`));
  const others = call.aggregate('count', [columns.reduce((a, b) => sql`${a} + ${b}`)], { where: sql`NOT ${finite}` });
  const result = compute((name) => call.aggregate(name, columns, { where: finite }));
  return operand(as(cases([[sql`${others} > 0`, literal(DOUBLE, NaN)]], result), DOUBLE), DOUBLE);
}

function moment(name: string): ValueFunction {
  return aggregate([DOUBLE], (args, call) => overFinite(args, call, (run) => run(name)));
}

/** Declares a statistic of two columns. Where it is undefined DuckDB gives NaN, which becomes Spark's null. */
function paired(name: string): ValueFunction {
  return aggregate([DOUBLE, DOUBLE], (args, call) =>
    overFinite(args, call, (run) => sql`nullif(${run(name)}, ${literal(DOUBLE, NaN)})`),
  );
}

/** DuckDB computes the sample skewness and Spark the population skewness, so DuckDB's correction is undone. */
function skewness(run: (name: string) => DuckSql): DuckSql {
  const n = run('count');
  return cases([
    [sql`${run('var_pop')} > 0`, sql`if(${n} = 2, 0, ${run('skewness')} * (${n} - 2) / sqrt(${n} * (${n} - 1)))`],
  ]);
}

/** Computes one quantile for a single fraction, or an array of quantiles for an array of fractions. */
function quantile(name: string, value: Operand, fraction: Operand, call: Call, descending = false): Operand {
  const several = fraction.type.kind === 'array';
  const given = several
    ? (constantOf<never[]>(fraction, call) ?? []).map((each) => constant((fraction.type as t.ArrayType).element, each))
    : [fraction];
  const fractions = given.map((each) => constantOf<number>(coerce(each, DOUBLE, call.name), call));
  if (fractions.length === 0 || fractions.some((each) => each === null || !(each >= 0 && each <= 1))) {
    throw mismatch(`${call.name} takes fractions from 0 to 1`);
  }
  const input = descending ? sql`-${value.sql}` : value.sql;
  const literals = fractions.map((each) => literal(DOUBLE, each));
  const result = call.aggregate(name, [input, several ? sql`[${literals}]` : literals[0]]);
  const type = several ? t.arrayOf(storable(value.type)) : value.type;
  return operand(as(descending ? sql`-${result}` : result, type), type);
}

function quantileInput(value: Operand, call: Call): Operand {
  return isInterval(value.type) ? value : cast(coerce(value, 'number', call.name), DOUBLE);
}

function withinGroup(name: string): ValueFunction {
  const definition = aggregate(
    ['any'],
    ([fraction], call) => {
      if (call.order.length !== 1)
        throw sqlError('INVALID_WITHIN_GROUP_EXPRESSION', `${call.name} needs WITHIN GROUP (ORDER BY one key)`);
      return quantile(name, quantileInput(call.order[0].value, call), fraction, call, call.order[0].descending);
    },
    ['WITHIN GROUP'],
  );
  return printedAs(
    ([fraction], { name: own, order: [key] }) =>
      `${own}(${fraction}) WITHIN GROUP (ORDER BY ${key.value.name}${key.descending ? ' DESC' : ''})`,
    definition,
  );
}

export const STATISTICS: Library = {
  'stddev stddev_samp std': moment('stddev_samp'),
  stddev_pop: moment('stddev_pop'),
  'variance var_samp': moment('var_samp'),
  var_pop: moment('var_pop'),
  skewness: aggregate([DOUBLE], (args, call) => overFinite(args, call, skewness)),
  kurtosis: moment('kurtosis_pop'),
  ...Object.fromEntries(
    'corr covar_pop covar_samp regr_avgx regr_avgy regr_intercept regr_r2 regr_slope regr_sxx regr_sxy regr_syy'
      .split(' ')
      .map((name) => [name, paired(name)]),
  ),
  regr_count: aggregate([DOUBLE, DOUBLE], ([y, x], call) =>
    operand(call.aggregate('count', [sql`${y.sql} + ${x.sql}`]), t.LONG),
  ),
  median: aggregate(['any'], ([value], call) =>
    quantile('quantile_cont', quantileInput(value, call), constant(DOUBLE, 0.5), call),
  ),
  percentile: aggregate(['any', 'any', optional(t.LONG, 1n)], ([value, fraction, frequency], call) => {
    if (frequency.value !== 1n) throw unsupported('percentile with a frequency');
    return quantile('quantile_cont', quantileInput(value, call), fraction, call);
  }),
  percentile_cont: withinGroup('quantile_cont'),
  percentile_disc: withinGroup('quantile_disc'),
  'percentile_approx approx_percentile': aggregate(
    ['any', 'any', optional(t.INTEGER, 10_000)],
    ([value, fraction], call) =>
      quantile(
        'quantile_disc',
        isDatetime(value.type) || isInterval(value.type) ? value : coerce(value, 'number', call.name),
        fraction,
        call,
      ),
  ),
  mode: aggregate(['any'], ([value], call) => {
    requireOrderable(value.type, 'mode');
    return operand(call.aggregate('mode', [value.sql]), value.type);
  }),
};

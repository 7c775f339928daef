/** Expresses each aggregate function as accumulators, which can be stored and updated batch by batch. */
import { typeName } from '../../core/ddl.js';
import { decimal, DOUBLE, field, isIntegral, LONG, MAX_DECIMAL_PRECISION, structOf } from '../../core/types.js';
import type { DataType } from '../../core/types.js';
import type { Expr, ExprOf } from '../../dialect/ast.js';
import { allOf, sql, type DuckSql } from '../../relation/relation.js';
import { refuse } from '../query/steps.js';

export interface Accumulator {
  /** The role and the function's arguments together identify the accumulator's column in stored state. */
  role: string;
  type: DataType;
  /** The aggregate over one batch's rows of a group. */
  partial: DuckSql;
  /** True if the value depends on the order in which rows arrived. */
  ordered?: boolean;
  /** Combines the stored value, which is null for a new group, with the batch's partial value. */
  merge(stored: DuckSql, partial: DuckSql): DuckSql;
}

export interface Operands {
  args: readonly { sql: DuckSql; type: DataType }[];
  /** The call's FILTER clause, if it has one. */
  filters: readonly DuckSql[];
  ignoreNulls: boolean;
  /** A number that increases in the order in which rows arrived. */
  arrival: DuckSql;
}

export interface AggregateFunction {
  /** True if the function casts string arguments to numbers. */
  numeric?: boolean;
  /** True if the function takes `ignoreNulls` as a second argument. */
  takesIgnoreNulls?: boolean;
  accumulators(operands: Operands): Accumulator[];
  /** Returns the Spark SQL that computes the result from the accumulators' columns. */
  result(columns: string[], resultType: DataType, argumentType: DataType): string;
}

function only({ filters }: Operands, ...conditions: DuckSql[]): DuckSql {
  const all = [...filters, ...conditions];
  return all.length === 0 ? sql`` : sql`FILTER (WHERE ${allOf(all)})`;
}

const add = (stored: DuckSql, partial: DuckSql): DuckSql =>
  sql`coalesce(${stored} + ${partial}, ${stored}, ${partial})`;

function count(operands: Operands): Accumulator {
  const present = operands.args.map((arg) => sql`${arg.sql} IS NOT NULL`);
  return { role: 'count', type: LONG, partial: sql`count(*) ${only(operands, ...present)}`, merge: add };
}

function countIf(operands: Operands): Accumulator {
  return { role: 'count_if', type: LONG, partial: sql`count(*) ${only(operands, operands.args[0].sql)}`, merge: add };
}

/** Integers and decimals are summed in 38 digits, so that an overflow rejects one group and not the batch. */
function sum(operands: Operands): Accumulator {
  const [{ sql: value, type }] = operands.args;
  const exact = type.kind === 'decimal' || isIntegral(type);
  return {
    role: 'sum',
    type: exact ? decimal(MAX_DECIMAL_PRECISION, type.kind === 'decimal' ? type.scale : 0) : DOUBLE,
    partial: sql`sum(${exact ? value : sql`CAST(${value} AS DOUBLE)`}) ${only(operands)}`,
    merge: add,
  };
}

function average([total, rows]: string[], resultType: DataType, argumentType: DataType): string {
  if (resultType.kind !== 'decimal' || argumentType.kind !== 'decimal')
    return `CAST(${total} AS DOUBLE) / nullif(${rows}, 0)`;
  const dividend = decimal(Math.min(MAX_DECIMAL_PRECISION, argumentType.precision + 14), resultType.scale);
  return `CAST(CAST(${total} AS ${typeName(dividend)}) / nullif(${rows}, 0) AS ${typeName(resultType)})`;
}

function extreme(role: 'min' | 'max'): AggregateFunction {
  const [aggregate, beats] = role === 'min' ? [sql`min`, sql`<`] : [sql`max`, sql`>`];
  const accumulator = (operands: Operands): Accumulator => ({
    role,
    type: operands.args[0].type,
    partial: sql`${aggregate}(${operands.args[0].sql}) ${only(operands)}`,
    merge: (stored, partial) =>
      sql`CASE WHEN ${partial} IS NULL OR ${stored} ${beats} ${partial} THEN ${stored} ELSE ${partial} END`,
  });
  return { accumulators: (operands) => [accumulator(operands)], result: ([value]) => value };
}

/** As in Spark, the later of two rows with equal ordering wins. */
function extremeBy(role: 'min_by' | 'max_by'): AggregateFunction {
  const [pick, beats, later] = role === 'min_by' ? [sql`arg_min`, sql`<`, sql`-`] : [sql`arg_max`, sql`>`, sql``];
  const accumulator = (operands: Operands): Accumulator => {
    const [value, by] = operands.args;
    return {
      role,
      ordered: true,
      type: structOf([field('value', value.type), field('ordering', by.type)]),
      partial: sql`${pick}({value: ${value.sql}, ordering: ${by.sql}}, (${by.sql}, ${later}${operands.arrival}))
        ${only(operands, sql`${by.sql} IS NOT NULL`)}`,
      merge: (stored, partial) =>
        sql`CASE WHEN ${partial} IS NULL OR ${stored}.ordering ${beats} ${partial}.ordering THEN ${stored} ELSE ${partial} END`,
    };
  };
  return { accumulators: (operands) => [accumulator(operands)], result: ([held]) => `${held}.value` };
}

/** The value is wrapped in a struct, so that a null value differs from having seen no row. */
function byArrival(role: 'first' | 'last'): AggregateFunction {
  const accumulator = (operands: Operands): Accumulator => {
    const [{ sql: value, type }] = operands.args;
    const present = operands.ignoreNulls ? [sql`${value} IS NOT NULL`] : [];
    return {
      role: operands.ignoreNulls ? `${role} not null` : role,
      ordered: true,
      type: structOf([field('value', type)]),
      partial: sql`${role === 'first' ? sql`arg_min` : sql`arg_max`}({value: ${value}}, ${operands.arrival}) ${only(operands, ...present)}`,
      merge: (stored, partial) => sql`coalesce(${role === 'first' ? [stored, partial] : [partial, stored]})`,
    };
  };
  return {
    takesIgnoreNulls: true,
    accumulators: (operands) => [accumulator(operands)],
    result: ([held]) => `${held}.value`,
  };
}

/** Keeps the count, the mean and the sum of squared deviations, which can be merged without losing digits. */
function moments(operands: Operands): Accumulator {
  const value = sql`CAST(${operands.args[0].sql} AS DOUBLE)`;
  // DuckDB fails a variance that is not finite, where Spark gives NaN.
  const isModerate = sql`abs(${value}) < 1e150`;
  const rows = sql`count(${value}) ${only(operands)}`;
  const squares = sql`CASE WHEN bool_and(${isModerate}) ${only(operands)}
    THEN var_pop(${value}) ${only(operands, isModerate)} * ${rows} ELSE CAST('NaN' AS DOUBLE) END`;
  return {
    role: 'moments',
    type: structOf([field('n', DOUBLE), field('mean', DOUBLE), field('m2', DOUBLE)]),
    partial: sql`CASE WHEN ${rows} > 0 THEN {n: ${rows}, mean: avg(${value}) ${only(operands)}, m2: ${squares}} END`,
    merge: (a, b) => {
      const [n, shift] = [sql`(${a}.n + ${b}.n)`, sql`(${b}.mean - ${a}.mean)`];
      return sql`CASE WHEN ${a} IS NULL THEN ${b} WHEN ${b} IS NULL THEN ${a} ELSE {
        n: ${n},
        mean: ${a}.mean + ${shift} / ${n} * ${b}.n,
        m2: ${a}.m2 + ${b}.m2 + ${shift} * (${shift} / ${n}) * ${a}.n * ${b}.n
      } END`;
    },
  };
}

function spread(kind: 'variance' | 'deviation', lostDegrees: 0 | 1): AggregateFunction {
  return {
    numeric: true,
    accumulators: (operands) => [moments(operands)],
    result: ([held]) => `${kind === 'deviation' ? 'sqrt' : ''}(${held}.m2 / nullif(${held}.n - ${lostDegrees}, 0))`,
  };
}

const FUNCTIONS: Record<string, AggregateFunction> = {
  count: { accumulators: (operands) => [count(operands)], result: ([rows]) => rows },
  count_if: { accumulators: (operands) => [countIf(operands)], result: ([rows]) => rows },
  sum: {
    numeric: true,
    accumulators: (operands) => [sum(operands)],
    result: ([total], type) => `CAST(${total} AS ${typeName(type)})`,
  },
  'avg mean': { numeric: true, accumulators: (operands) => [sum(operands), count(operands)], result: average },
  'min bool_and every': extreme('min'),
  'max bool_or any some': extreme('max'),
  min_by: extremeBy('min_by'),
  max_by: extremeBy('max_by'),
  'first first_value any_value': byArrival('first'),
  'last last_value': byArrival('last'),
  'stddev stddev_samp std': spread('deviation', 1),
  stddev_pop: spread('deviation', 0),
  'variance var_samp': spread('variance', 1),
  var_pop: spread('variance', 0),
};

const BY_NAME: ReadonlyMap<string, AggregateFunction> = new Map(
  Object.entries(FUNCTIONS).flatMap(([names, each]) => names.split(' ').map((name) => [name, each] as const)),
);

/** Looks up a call's aggregate function and its per-row arguments. Refuses a function that state cannot hold. */
export function aggregateFunction(call: ExprOf<'call'>): {
  definition: AggregateFunction;
  args: Expr[];
  ignoreNulls: boolean;
} {
  const definition = BY_NAME.get(call.name);
  if (!definition) {
    const known = Object.keys(FUNCTIONS).map((names) => names.split(' ')[0]);
    throw refuse(`A stream cannot aggregate with ${call.name}, only with ${known.join(', ')}`, call.at);
  }
  if (call.distinct) throw refuse(`A stream has no ${call.name}(DISTINCT …); use dropDuplicates`, call.at);
  const args = call.args.filter(({ kind }) => kind !== 'star');
  if (!definition.takesIgnoreNulls) return { definition, args, ignoreNulls: false };
  const [value, flag] = args;
  if (flag && flag.kind !== 'literal')
    throw refuse(`The second argument of ${call.name} must be true or false`, flag.at);
  return { definition, args: [value], ignoreNulls: call.ignoreNulls === true || flag?.value === true };
}

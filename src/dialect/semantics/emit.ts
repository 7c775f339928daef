import { type DuckSql, duckType, joinSql, sql, text } from '../../relation/relation.js';
import type { SqlType } from '../ast.js';
import { FAILURE_MARK, positionLabel } from '../failure-positions.js';
import { isYearMonth } from '../intervals.js';

export const NULL = sql`NULL`;

/** The DuckDB type that holds a value. An interval is held as its number of months or microseconds. */
export function physicalType(type: SqlType): DuckSql {
  if (type.kind !== 'interval') return duckType(type);
  return isYearMonth(type) ? sql`INTEGER` : sql`BIGINT`;
}

/** A cast by DuckDB's rules, which fixes the type of an expression. Casts by Spark's rules are in cast.ts. */
export function as(value: DuckSql, type: SqlType): DuckSql {
  return sql`CAST(${value} AS ${physicalType(type)})`;
}

/** Marks a word from Silt's own source code, such as a DuckDB function's name, as SQL. Never pass it a user's text. */
export function keyword(word: string): DuckSql {
  return word as DuckSql;
}

export function concat(parts: readonly DuckSql[]): DuckSql {
  return parts.length === 0 ? text('') : sql`(${joinSql(parts, sql` || `)})`;
}

export function anyNull(values: readonly DuckSql[]): DuckSql {
  return sql`(${joinSql(
    values.map((value) => sql`${value} IS NULL`),
    sql` OR `,
  )})`;
}

/** Gives `result`, or null if any of `values` is null. */
export function unlessNull(values: readonly DuckSql[], result: DuckSql): DuckSql {
  return cases([[sql`NOT ${anyNull(values)}`, result]]);
}

export function cases(branches: readonly (readonly [DuckSql, DuckSql])[], otherwise: DuckSql = NULL): DuckSql {
  const whens = branches.map(([when, then]) => sql`WHEN ${when} THEN ${then}`);
  return whens.length === 0 ? otherwise : sql`(CASE ${joinSql(whens, sql` `)} ELSE ${otherwise} END)`;
}

/**
 * An expression that fails with one of Spark's error classes when a row reaches it. It is a cast that cannot succeed:
 * DuckDB's `error()` counts as volatile, which would forbid TRY around it and stop filters from moving past it.
 */
export function failure(type: SqlType, code: string, ...message: (string | { value: DuckSql })[]): DuckSql {
  const parts = [`${FAILURE_MARK}${code}${positionLabel()}:`, ...message, FAILURE_MARK].map((part) =>
    typeof part === 'string' ? text(part) : sql`left(CAST(${part.value} AS VARCHAR), 200)`,
  );
  return nullOrFailure(sql`concat(${parts})`, type);
}

/**
 * Gives null if `message` is null, and otherwise fails with an error that quotes `message`. DuckDB must not be able to
 * infer that the result is always null, or it would optimise the failure away.
 */
export function nullOrFailure(message: DuckSql, type: SqlType): DuckSql {
  return sql`list_extract(CAST(${message} AS ${physicalType(type)}[]), 1)`;
}

/** Tests whether the SQL contains a `failure`. Users guard those with conditions, so evaluation order matters. */
export function mayFail(value: DuckSql): boolean {
  return value.includes(FAILURE_MARK);
}

/** Matches SQL that costs nothing to repeat: a name, a number, a short string, or a cast of one of them. */
const TRIVIAL = /^(?:[\w.\0]+|'[^']{0,60}'|CAST\((?:[\w.\0]+|\(-\d+\)|'[^']{0,60}') AS (?:\w+|DECIMAL\(\d+, \d+\))\))$/;

let openBindings = 0;

/** Builds SQL around placeholders. They hold a NUL, which `text` never emits, so users' text cannot pass for one. */
function withPlaceholders(count: number, build: (slots: DuckSql[]) => DuckSql): { body: DuckSql; slots: DuckSql[] } {
  const slots = Array.from({ length: count }, (_, i) => keyword(`\0v${openBindings}_${i}\0`));
  openBindings++;
  try {
    return { body: build(slots), slots };
  } finally {
    openBindings--;
  }
}

function variableOf(slot: DuckSql): DuckSql {
  return keyword(slot.slice(1, -1));
}

/** A DuckDB lambda with as many parameters as `body` declares. */
export function lambda(body: (...parameters: DuckSql[]) => DuckSql): DuckSql {
  const built = withPlaceholders(body.length, (slots) => body(...slots));
  const filled = built.slots.reduce((whole: string, slot) => whole.replaceAll(slot, variableOf(slot)), built.body);
  return sql`lambda ${built.slots.map(variableOf)}: ${keyword(filled)}`;
}

/**
 * Lets `body` use each value many times, while the value is written and evaluated once. Without this, nested calls
 * would grow exponentially and two uses of one `rand()` would differ. `body` may become a lambda, in which DuckDB
 * allows no subquery, so every operand that it reads must come through `values`.
 */
export function bind<const Values extends readonly DuckSql[]>(
  values: Values,
  body: (...bound: { -readonly [I in keyof Values]: DuckSql }) => DuckSql,
): DuckSql {
  const call = body as (...bound: DuckSql[]) => DuckSql;
  const built = withPlaceholders(values.length, (slots) =>
    call(...values.map((value, i) => (TRIVIAL.test(value) ? value : slots[i]))),
  );
  const used = built.slots
    .map((slot, i) => ({ slot, value: values[i], uses: built.body.split(slot).length - 1 }))
    .filter(({ uses }) => uses > 0);
  const inline = used.every(({ uses }) => uses === 1) && !/lambda |TRY\(/.test(built.body);
  const filled = used.reduce(
    (whole: string, { slot, value }) => whole.replaceAll(slot, () => (inline ? `(${value})` : variableOf(slot))),
    built.body,
  );
  if (inline || used.length === 0) return sql`(${keyword(filled)})`;
  return sql`invoke(lambda ${used.map(({ slot }) => variableOf(slot))}: ${keyword(filled)}, ${used.map(({ value }) => value)})`;
}

export function mapList(list: DuckSql, body: (element: DuckSql, position: DuckSql) => DuckSql): DuckSql {
  return sql`list_transform(${list}, ${lambda(body)})`;
}

export function filterList(list: DuckSql, body: (element: DuckSql, position: DuckSql) => DuckSql): DuckSql {
  return sql`list_filter(${list}, ${lambda(body)})`;
}

export function reduceList(
  list: DuckSql,
  start: DuckSql,
  step: (total: DuckSql, element: DuckSql) => DuckSql,
): DuckSql {
  return sql`list_reduce(${list}, ${lambda(step)}, ${start})`;
}

/** Joins a list of strings with a constant separator, leaving out nulls. */
export function joinList(list: DuckSql, separator: DuckSql): DuckSql {
  return bind([list], (all) => unlessNull([all], sql`coalesce(list_aggr(${all}, 'string_agg', ${separator}), '')`));
}

/** Division that rounds down, for a positive divisor. */
export function floorDiv(value: DuckSql, divisor: number | bigint): DuckSql {
  return bind([value], (x) => sql`${x} // ${divisor} - CAST(${x} % ${divisor} < 0 AS INTEGER)`);
}

/** Joins a list of strings as `joinList` does, and puts `open` and `close` around the result. */
export function enclosedList(open: string, items: DuckSql, separator: string, close: string): DuckSql {
  return concat([text(open), joinList(items, text(separator)), text(close)]);
}

export function withoutNulls(list: DuckSql): DuckSql {
  return filterList(list, (each) => sql`${each} IS NOT NULL`);
}

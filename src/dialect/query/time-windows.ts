import { findField, TIMESTAMP, type DataType, type StructType } from '../../core/types.js';
import { sql, type DuckSql } from '../../relation/relation.js';
import type { Expr, ExprOf, Select } from '../ast.js';
import { located, sqlError } from '../errors.js';
import { isYearMonth, parseUnits } from '../intervals.js';
import { cast, packStruct } from '../semantics/cast.js';
import { castsImplicitly, wrongType } from '../semantics/coercion.js';
import { filterList, mapList } from '../semantics/emit.js';
import { fromMicros, microsOf } from '../semantics/time.js';
import { operand, type Operand } from '../semantics/typed.js';
import { overlapOf, parseWindow, windowEnd, windowEndingAt, windowType } from '../time-window.js';
import { descendants, rewrite } from '../tree.js';
import { translate } from './expressions.js';
import { groupingKeys } from './grouping.js';
import type { Layers } from './layers.js';
import { scopeOver, signature, type Column, type Scope } from './scope.js';
import { nameFor } from './stars.js';

function isWindow(expr: Expr): expr is ExprOf<'call'> {
  return expr.kind === 'call' && (expr.name === 'window' || expr.name === 'session_window');
}

/** Turns `window(time, …)` into a column called `window`, with a row for each window that a time lies in. */
export function withTimeWindow(select: Select, input: Scope, layers: Layers): { select: Select; input: Scope } {
  const keys = select.groupBy && select.groupBy.kind !== 'all' ? select.groupBy.keys : [];
  const calls = [...keys, ...select.items].flatMap(descendants).filter(isWindow);
  if (calls.length === 0) return { select, input };
  const other = calls.find((each) => signature(each, input.columns) !== signature(calls[0], input.columns));
  if (other) throw sqlError('INVALID_WINDOW', 'A query can have only one window(…)', other.at);
  const [call] = calls;
  const column = located(call.at, () =>
    call.name === 'window' ? windowColumn(call, input, layers) : sessionColumn(call, select, input, layers),
  );
  const replace = <T>(tree: T): T => rewrite(tree, (expr) => (isWindow(expr) ? nameFor(column, expr.at) : undefined));
  // The new column hides an input column of the same name, which exists when windows are grouped into longer ones.
  const columns = input.columns.filter((each) => each.name.toLowerCase() !== call.name);
  return {
    select: {
      ...select,
      items: replace(select.items),
      groupBy: replace(select.groupBy),
      having: replace(select.having),
    },
    input: scopeOver([column, ...columns], input.outer ?? input),
  };
}

function windowColumn(call: ExprOf<'call'>, input: Scope, layers: Layers): Column {
  const window = parseWindow(call);
  const { time, type } = eventTime(translate(window.time, input));
  const moment = layers.add(time);
  layers.filter(sql`${moment} IS NOT NULL`);
  const ends = mapList(sql`range(${overlapOf(window)})`, (back) => windowEnd(window, moment, type, back));
  const end =
    window.size === window.slide
      ? layers.add(windowEnd(window, moment, type))
      : layers.unnest(filterList(ends, (each) => sql`${microsOf(each)} > ${microsOf(moment)}`));
  const value = operand(layers.add(windowEndingAt(window, end, type)), windowType(type), 'window', false);
  return { ...value, qualifier: [], hidden: true };
}

/** Translates `session_window`. A session continues while rows with the same other keys are at most the gap apart. */
function sessionColumn({ args }: ExprOf<'call'>, { groupBy, items }: Select, input: Scope, layers: Layers): Column {
  const gap = args.length === 2 ? translate(args[1], input).value : undefined;
  const interval = typeof gap === 'string' ? parseUnits(gap) : undefined;
  if (!interval || isYearMonth(interval.type) || interval.amount <= 0n) {
    const message = "session_window takes a time and a constant gap, as in session_window(ts, '5 minutes')";
    throw sqlError('INVALID_WINDOW', message);
  }
  const { keys, sets } = groupingKeys(groupBy, items, input);
  if (sets || !keys.some(isWindow))
    throw sqlError('INVALID_WINDOW', 'session_window must be a key of a plain GROUP BY');
  const { time, type } = eventTime(translate(args[0], input));
  const moment = layers.add(microsOf(time));
  layers.filter(sql`${moment} IS NOT NULL`);
  const others = keys.filter((key) => !isWindow(key)).map((key) => translate(key, input).sql);
  const inOrder = sql`(PARTITION BY ${[sql`0`, ...others]} ORDER BY ${moment})`;
  const opens = layers.add(sql`coalesce(${moment} - lag(${moment}) OVER ${inOrder} > ${interval.amount}, true)`);
  const start = layers.add(sql`max(${moment}) FILTER (WHERE ${opens}) OVER ${inOrder}`);
  const end = layers.add(sql`max(${moment}) OVER (PARTITION BY ${[start, ...others]}) + ${interval.amount}`);
  const session = packStruct(windowType(type) as StructType, [fromMicros(start, type), fromMicros(end, type)]);
  return { ...operand(layers.add(session), windowType(type), 'session_window', false), qualifier: [], hidden: true };
}

/** The time by which a row is assigned to windows. If `value` is itself a window, this is its last microsecond. */
function eventTime(value: Operand): { time: DuckSql; type: DataType } {
  const end = value.type.kind === 'struct' ? findField(value.type.fields, 'end') : undefined;
  if (!end && !castsImplicitly(value.type, TIMESTAMP)) throw wrongType('window needs a time', value);
  const time = end ? operand(sql`(struct_extract(${value.sql}, 'end') - INTERVAL 1 MICROSECOND)`, end.type) : value;
  const type = time.type.kind === 'timestamp_ntz' ? time.type : TIMESTAMP;
  return { time: cast(time, type).sql, type };
}

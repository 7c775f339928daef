import { field, structOf, type DataType } from '../core/types.js';
import { sql, type DuckSql } from '../relation/relation.js';
import type { Expr, ExprOf } from './ast.js';
import { sqlError } from './errors.js';
import { isYearMonth, parseUnits } from './intervals.js';
import { fromMicros } from './semantics/time.js';

/** The arguments of `window(time, size[, slide[, start]])` in microseconds. Windows align to 1970 plus `start`. */
export interface TimeWindow {
  time: Expr;
  size: bigint;
  slide: bigint;
  start: bigint;
}

/** Each row is copied once for each window that contains it, so the number of overlapping windows is bounded. */
const MAX_OVERLAP = 10_000n;

export function parseWindow({ args, at }: ExprOf<'call'>): TimeWindow {
  const invalid = (message: string): Error => sqlError('INVALID_WINDOW', `window(…): ${message}`, at);
  if (args.length < 2 || args.length > 4)
    throw invalid("it takes a time and one to three durations, as in window(ts, '1 minute')");
  const [size, slide = size, start = 0n] = args.slice(1).map((arg) => {
    const interval = arg.kind === 'literal' && arg.type.kind === 'string' ? parseUnits(arg.value as string) : undefined;
    if (!interval || isYearMonth(interval.type))
      throw invalid("a duration is text such as '10 seconds', in weeks at most");
    return interval.amount;
  });
  if (size <= 0n || slide <= 0n) throw invalid('its length and its slide must be above zero');
  if (slide > size) throw invalid('its slide must not be longer than the window');
  if (start >= slide || -start >= slide) throw invalid('its start must be shorter than its slide');
  const window = { time: args[0], size, slide, start };
  if (overlapOf(window) > MAX_OVERLAP) throw invalid(`a row may lie in at most ${MAX_OVERLAP} windows`);
  return window;
}

/** The greatest number of windows that contain the same instant. */
export function overlapOf({ size, slide }: TimeWindow): bigint {
  return (size + slide - 1n) / slide;
}

/** The end of the last window that holds `time`, or of the one `back` slides before it. */
export function windowEnd({ size, slide, start }: TimeWindow, time: DuckSql, type: DataType, back = sql`0`): DuckSql {
  const sinceStart = sql`((epoch_us(${time}) - ${start}) % ${slide} + ${slide}) % ${slide}`;
  return fromMicros(sql`epoch_us(${time}) - ${sinceStart} + ${size} - ${back} * ${slide}`, type);
}

export function windowType(type: DataType): DataType {
  return structOf([field('start', type), field('end', type)]);
}

export function windowEndingAt({ size }: TimeWindow, end: DuckSql, type: DataType): DuckSql {
  return sql`{"start": ${fromMicros(sql`epoch_us(${end}) - ${size}`, type)}, "end": ${end}}`;
}

import type { Expr, IntervalType, IntervalUnit } from '../ast.js';
import { sqlError } from '../errors.js';
import { INTERVAL_UNITS, intervalOf, isYearMonth, parseFields, parseUnits, unitNamed, unitsOf } from '../intervals.js';
import type { Interval } from '../intervals.js';
import type { Parser } from '../parser.js';

/** Reads the units of an interval type, such as `DAY` or `DAY TO SECOND`. */
export function readIntervalType(p: Parser): IntervalType {
  const { at } = p;
  const unit = (): IntervalUnit =>
    INTERVAL_UNITS.find((each) => p.accept(each.toUpperCase())) ?? p.fail('a unit from YEAR to SECOND');
  const from = unit();
  const type = intervalOf(from, p.accept('TO') ? unit() : from);
  if (unitsOf(type).length > 0 && isYearMonth(type) === isYearMonth(intervalOf(type.to))) return type;
  throw sqlError('INVALID_INTERVAL_FORMAT', `${p.textSince(at)} is not a range of interval units`, at);
}

function isAmount(p: Parser, ahead: number): boolean {
  const start = ['+', '-'].includes(p.peek(ahead).key) ? ahead + 1 : ahead;
  return ['number', 'string'].includes(p.peek(start).kind) && unitNamed(p.peek(start + 1).key) !== undefined;
}

/** INTERVAL starts a literal only if an amount follows, because a column may be called `interval`. */
export function startsInterval(p: Parser): boolean {
  return p.is('INTERVAL') && (p.peek(1).kind === 'string' || isAmount(p, 1));
}

export function readInterval(p: Parser): Expr {
  const { at } = p.next();
  const interval = isAmount(p, 0) ? readAmounts(p) : parseUnits(p.string());
  if (!interval) {
    const message = `${p.textSince(at)} is not a valid interval; years and months do not mix with smaller units`;
    throw sqlError('INVALID_INTERVAL_FORMAT', message, at);
  }
  const { type, amount } = interval;
  return { kind: 'literal', at, type, value: isYearMonth(type) ? Number(amount) : amount };
}

function readAmounts(p: Parser): Interval | undefined {
  const words: string[] = [];
  while (isAmount(p, 0)) {
    const negative = p.oneOf('+', '-') === '-';
    const { value } = p.next();
    const amount = negative ? `-${value.replace(/^\+/, '')}`.replace(/^--/, '') : value;
    if (words.length === 0 && p.peek(1).key === 'TO') return parseFields(amount, readIntervalType(p));
    words.push(amount, p.next().value);
  }
  return parseUnits(words.join(' '));
}

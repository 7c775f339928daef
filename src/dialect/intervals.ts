import type { IntervalType, IntervalUnit } from './ast.js';

export const INTERVAL_UNITS: readonly IntervalUnit[] = ['year', 'month', 'day', 'hour', 'minute', 'second'];

/** The size of each unit: in months for year and month, and in microseconds for the others. */
export const UNIT_SIZE: Record<IntervalUnit, bigint> = {
  year: 12n,
  month: 1n,
  day: 86_400_000_000n,
  hour: 3_600_000_000n,
  minute: 60_000_000n,
  second: 1_000_000n,
};

const OTHER_UNITS = new Map<string, [IntervalUnit, bigint]>([
  ['week', ['day', 7n * UNIT_SIZE.day]],
  ['millisecond', ['second', 1000n]],
  ['microsecond', ['second', 1n]],
]);

export interface Interval {
  type: IntervalType;
  /** The number of months or of microseconds, depending on the type. */
  amount: bigint;
}

export function intervalOf(from: IntervalUnit, to: IntervalUnit = from): IntervalType {
  return { kind: 'interval', from, to };
}

export function isYearMonth(type: IntervalType): boolean {
  return type.from === 'year' || type.from === 'month';
}

/** The type that covers the units of both. They must both be year-month intervals or both day-time intervals. */
export function widerInterval(a: IntervalType, b: IntervalType): IntervalType {
  const used = INTERVAL_UNITS.filter((unit) => [a.from, a.to, b.from, b.to].includes(unit));
  return intervalOf(used[0], used.at(-1));
}

export function unitsOf({ from, to }: IntervalType): IntervalUnit[] {
  return INTERVAL_UNITS.slice(INTERVAL_UNITS.indexOf(from), INTERVAL_UNITS.indexOf(to) + 1);
}

/** The units of a type as SQL writes them, such as `DAY TO SECOND`. */
export function unitRange({ from, to }: IntervalType): string {
  return (from === to ? from : `${from} to ${to}`).toUpperCase();
}

/** The unit that a word counts towards, and the word's size: `weeks` gives `day` and seven days' microseconds. */
export function unitNamed(word: string): [IntervalUnit, bigint] | undefined {
  const name = word.toLowerCase().replace(/s$/, '');
  const unit = INTERVAL_UNITS.find((each) => each === name);
  return unit ? [unit, UNIT_SIZE[unit]] : OTHER_UNITS.get(name);
}

/** Parses text such as `1 day 2 hours`. Text that mixes months or years with smaller units gives undefined. */
export function parseUnits(text: string): Interval | undefined {
  const words = text
    .trim()
    .replace(/^interval\s+/i, '')
    .replace(/([+-])\s+/g, '$1')
    .split(/\s+/);
  let total: Interval | undefined;
  for (let i = 0; i < words.length; i += 2) {
    const [unit, size] = unitNamed(words[i + 1] ?? '') ?? [];
    const amount = size && scaled(words[i], size);
    if (!unit || amount === undefined) return undefined;
    const type = intervalOf(unit);
    if (total && isYearMonth(total.type) !== isYearMonth(type)) return undefined;
    total = total ? { type: widerInterval(total.type, type), amount: total.amount + amount } : { type, amount };
  }
  return total && inRange(total);
}

/** Reads `1 02:03:04.5` or `1-6` as the fields of a type. */
export function parseFields(text: string, type: IntervalType): Interval | undefined {
  const units = unitsOf(type);
  const pattern = units.map((unit, i) => (i ? separatorBefore(unit) : '') + String.raw`(\d+(?:\.\d+)?)`).join('');
  const match = new RegExp(`^([+-]?)${pattern}$`).exec(text.trim());
  if (!match) return undefined;
  let amount = 0n;
  for (const [i, unit] of units.entries()) {
    const part = scaled(match[i + 2], UNIT_SIZE[unit]);
    if (part === undefined || (i > 0 && part >= UNIT_SIZE[units[i - 1]])) return undefined;
    amount += part;
  }
  return inRange({ type, amount: match[1] === '-' ? -amount : amount });
}

export function separatorBefore(unit: IntervalUnit): string {
  return unit === 'month' ? '-' : unit === 'hour' ? ' ' : ':';
}

/** Formats an interval as Spark does, such as `INTERVAL '1 02' DAY TO HOUR`. */
export function formatInterval({ type, amount }: Interval): string {
  let rest = amount < 0n ? -amount : amount;
  const fields = unitsOf(type).map((unit, i) => {
    const digits = String(rest / UNIT_SIZE[unit]).padStart(unit === 'day' || isYearMonth(type) ? 1 : 2, '0');
    rest %= UNIT_SIZE[unit];
    return (i ? separatorBefore(unit) : '') + digits;
  });
  const fraction = type.to === 'second' ? `.${String(rest).padStart(6, '0')}`.replace(/\.?0*$/, '') : '';
  return `INTERVAL '${amount < 0n ? '-' : ''}${fields.join('')}${fraction}' ${unitRange(type)}`;
}

/** Multiplies a number in text by a unit's size. A fraction is valid only for seconds. */
function scaled(number: string, size: bigint): bigint | undefined {
  const match = /^([+-]?)(?=\.?\d)(\d{0,20})(?:\.(\d{0,9}))?$/.exec(number);
  if (!match || (match[3] !== undefined && size !== UNIT_SIZE.second)) return undefined;
  const amount = BigInt(match[2]) * size + BigInt((match[3] ?? '').slice(0, 6).padEnd(6, '0'));
  return match[1] === '-' ? -amount : amount;
}

function inRange(interval: Interval): Interval | undefined {
  const bits = isYearMonth(interval.type) ? 32 : 64;
  return BigInt.asIntN(bits, interval.amount) === interval.amount ? interval : undefined;
}

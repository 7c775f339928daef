/** Parses dates and times with one of Spark's datetime patterns. */
import { DAY_NAMES, MONTH_NAMES, parseDatePattern, type PatternToken } from '../../../core/time/date-pattern.js';
import { daysOf, type Moment } from '../../../core/time/moment.js';
import { Zone } from '../../../core/time/zone.js';
import { inputMoment, monthNamed } from './spelled-dates.js';

const OFFSET = String.raw`Z|(?:UTC|GMT)?[+-]\d\d?(?::?\d\d){0,2}|UTC|GMT`;

export function escapeRegExp(text: string): string {
  return text.replace(/[\\^$.*+?()[\]{}|/-]/g, '\\$&');
}

export function compileDatePattern(pattern: string): (text: string) => Moment | undefined {
  const fields: { letter: string; count: number }[] = [];
  const source = (tokens: readonly PatternToken[]): string =>
    tokens
      .map((token) => {
        if (token.kind === 'literal') return escapeRegExp(token.text);
        if (token.kind === 'optional') return `(?:${source(token.tokens)})?`;
        fields.push(token);
        return `(${fieldSource(token.letter, token.count)})`;
      })
      .join('');
  const expression = new RegExp(`^${source(parseDatePattern(pattern))}$`, 'i');
  const has = (letters: string): boolean => fields.some(({ letter }) => letters.includes(letter));
  if (!has('y')) throw new Error(`"${pattern}" has no year (yyyy)`);
  if (has('hK') && !has('a')) throw new Error(`"${pattern}" has a 12-hour clock without AM or PM (a); H counts to 23`);
  if (has('m') && !has('HhKk')) throw new Error(`"${pattern}" has minutes (m) but no hour; the month is M`);
  if (has('D') && has('ML')) throw new Error(`"${pattern}" has the day of the year (D); the day of the month is d`);
  const zones = new Map<string, Zone>();

  return (text) => {
    const match = expression.exec(text);
    if (!match) return undefined;
    const found: Partial<Record<string, string>> = {};
    fields.forEach(({ letter, count }, i) => {
      if (match[i + 1] !== undefined)
        found[letter] = letter === 'y' && count === 2 ? `20${match[i + 1]}` : match[i + 1];
    });
    const month = found.M ?? found.L ?? '1';
    const moment = inputMoment(Number(found.y), Number(month) || monthNamed(month), Number(found.d ?? 1), {
      hour: found.H ?? found.h ?? found.K ?? (found.k === '24' ? '0' : found.k),
      minute: found.m,
      second: found.s,
      fraction: found.S,
      half: found.H === undefined ? found.a : undefined,
      zone: found.X ?? found.x ?? found.Z ?? found.O ?? found.z,
    });
    if (moment && found.D !== undefined) {
      moment.days += Number(found.D) - 1;
      if (Number(found.D) < 1 || moment.days > Number(daysOf(Number(found.y), 12, 31))) return undefined;
    }
    if (moment && found.V !== undefined) {
      const name = found.V.toUpperCase();
      try {
        if (!zones.has(name)) zones.set(name, new Zone(name));
      } catch {
        return undefined;
      }
      moment.offset = zones.get(name)?.offsetOf(moment.days * 86_400 + (moment.seconds ?? 0));
    }
    return moment;
  };
}

function fieldSource(letter: string, count: number): string {
  const names = (all: readonly string[]): string => all.flatMap((name) => [name, name.slice(0, 3)]).join('|');
  if ('ML'.includes(letter) && count > 2) return names(MONTH_NAMES);
  if ('MLdHhKkms'.includes(letter)) return count === 1 ? '\\d\\d?' : '\\d\\d';
  if ('XxZOz'.includes(letter)) return OFFSET;
  switch (letter) {
    case 'y':
      return count === 2 ? '\\d\\d' : '\\d{4}';
    case 'D':
      return `\\d{${count},3}`;
    case 'S':
      return `\\d{1,${count}}`;
    case 'E':
      return names(DAY_NAMES);
    case 'a':
      return '[AP]M';
    case 'V':
      return `${OFFSET}|[A-Z_]+(?:/[\\w+-]+){1,2}`;
    default:
      throw new Error(`the letter ${letter} can format a date, but not read one`);
  }
}

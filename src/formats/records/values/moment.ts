import { MONTH_NAMES } from '../../../core/time/date-pattern.js';
import { fixedOffset } from '../../../core/time/spark-text.js';

/** A date, with as much of a time as the text had. */
export interface Moment {
  days: number;
  /** Of the day. Absent for a bare date. */
  seconds?: number;
  micros: number;
  /** Whether digits beyond microseconds were dropped that were not zero. */
  truncated: boolean;
  /** Seconds ahead of UTC. Absent if the text named no zone. */
  offset?: number;
}

export interface Clock {
  hour?: string;
  minute?: string;
  second?: string;
  fraction?: string;
  /** AM or PM. */
  half?: string;
  zone?: string;
}

const DAYS_IN_MONTH = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];

/** Undefined if there is no such day or time. */
export function momentOf(year: number, month: number, day: number, clock: Clock): Moment | undefined {
  const days = daysOf(year, month, day);
  if (days === undefined) return undefined;
  const { fraction = '', half, zone } = clock;
  const offset = zone === undefined ? undefined : zone === 'Z' ? 0 : fixedOffset(zone.toUpperCase());
  if (zone !== undefined && offset === undefined) return undefined;
  if (clock.hour === undefined) return { days, seconds: undefined, micros: 0, truncated: false, offset };
  let hour = Number(clock.hour);
  const minute = Number(clock.minute ?? 0);
  const second = Number(clock.second ?? 0);
  if (hour > (half ? 12 : 23) || minute > 59 || second > 59) return undefined;
  if (half) hour = (hour % 12) + (/^p/i.test(half) ? 12 : 0);
  return {
    days,
    seconds: hour * 3600 + minute * 60 + second,
    micros: Number(fraction.slice(0, 6).padEnd(6, '0')),
    truncated: fraction.length > 6 && /[1-9]/.test(fraction.slice(6)),
    offset,
  };
}

/** The number of an English month's name or its abbreviation; 0 if it is neither. */
export function monthNamed(name: string): number {
  const lower = name.toLowerCase();
  return MONTH_NAMES.findIndex((month) => month.toLowerCase().startsWith(lower)) + 1;
}

export function daysOf(year: number, month: number, day: number): number | undefined {
  const leap = year % 4 === 0 && (year % 100 !== 0 || year % 400 === 0);
  if (!(year >= 1 && day >= 1 && day <= (month === 2 && leap ? 29 : DAYS_IN_MONTH[month - 1]))) return undefined;
  // Counted from March, so that the leap day comes last.
  const years = month > 2 ? year : year - 1;
  const inYear = Math.floor((153 * ((month + 9) % 12) + 2) / 5) + day - 1;
  return years * 365 + Math.floor(years / 4) - Math.floor(years / 100) + Math.floor(years / 400) + inYear - 719_468;
}

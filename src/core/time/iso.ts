import { MS_PER_DAY } from '../values.js';

const MOMENT =
  /^([+-]?\d{4,7})-(\d\d)-(\d\d)(?:[T ](\d\d):(\d\d)(?::(\d\d)(?:\.(\d{1,9}))?)?(?:Z|([+-])(\d\d)(?::?(\d\d))?(?::(\d\d))?)?)?$/;

export const MICROS_PER_DAY = 86_400_000_000n;

/** Microseconds since 1970 of a date or timestamp as the log spells them. Without a zone it is taken as UTC. */
export function parseMoment(text: string): bigint | undefined {
  const match = MOMENT.exec(text);
  if (!match) return undefined;
  const [year, month, day, hour, minute, second] = match.slice(1, 7).map((part = '0') => Number(part));
  // The calendar repeats every 400 years, which brings any year within the range of Date.
  const cycles = Math.floor(year / 400) - 5;
  const midnight = new Date(Date.UTC(year - cycles * 400, month - 1, day));
  if (midnight.getUTCMonth() !== month - 1 || hour > 23 || minute > 59 || second > 59) return undefined;
  const [zoneHours, zoneMinutes, zoneSeconds] = match.slice(9).map((part = '0') => Number(part));
  const offset = (match[8] === '-' ? -1 : 1) * (zoneHours * 3600 + zoneMinutes * 60 + zoneSeconds);
  const days = midnight.getTime() / MS_PER_DAY + cycles * 146_097;
  const seconds = days * 86_400 + hour * 3600 + minute * 60 + second - offset;
  return BigInt(seconds) * 1_000_000n + BigInt((match[7] ?? '').padEnd(6, '0').slice(0, 6));
}

/** Days since 1970 of a plain date. */
export function parseDay(text: string): number | undefined {
  const micros = text.includes(':') ? undefined : parseMoment(text);
  return micros === undefined ? undefined : Number(micros / MICROS_PER_DAY);
}

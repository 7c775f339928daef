import { MS_PER_DAY } from '../values.js';

// These patterns are read by both JavaScript and DuckDB, so that constants and columns are cast by one rule.

/** Year, month and day. Whatever follows a whole date and a space or T is ignored. */
export const DATE_TEXT = String.raw`^([+-]?\d{4,7})(?:-(\d\d?)(?:-(\d\d?)(?:[ T].*)?)?)?$`;

/** Year, month, day, hour, minute, second, fraction and zone. */
export const TIMESTAMP_TEXT = String.raw`^([+-]?\d{4,6})(?:-(\d\d?)(?:-(\d\d?)(?:[ T](\d\d?)(?::(\d\d?)(?::(\d\d?)(?:\.(\d*))? *([A-Za-z+-].*)?)?)?)?)?)?$`;

/** The sign, hours, minutes and seconds of a fixed offset from UTC. */
export const OFFSET_TEXT = String.raw`^(?:Z|(?:UTC|GMT|UT)?(?:([+-])(\d\d?)(?::?(\d\d?)(?::?(\d\d))?)?)?)$`;

/** Days since 1970 of text that Spark casts to a date. */
export function parseDateText(text: string): number | undefined {
  const match = new RegExp(DATE_TEXT).exec(text.trim());
  return match ? daysOf(match) : undefined;
}

/** Microseconds since 1970 of text that Spark casts to a timestamp. Without `zoned`, a zone in it is ignored. */
export function parseTimestampText(text: string, zoned: boolean): bigint | undefined {
  const match = new RegExp(TIMESTAMP_TEXT).exec(text.trim());
  const days = match ? daysOf(match) : undefined;
  if (!match || days === undefined) return undefined;
  const [hour, minute, second] = match.slice(4, 7).map((digits) => Number(digits ?? 0));
  const local = days * 86_400 + hour * 3600 + minute * 60 + second;
  const offset = fixedOffset(match[8] ?? '') ?? regionOffset(match[8], local);
  if (hour > 23 || minute > 59 || second > 59 || offset === undefined) return undefined;
  return BigInt(zoned ? local - offset : local) * 1_000_000n + BigInt((match[7] ?? '').slice(0, 6).padEnd(6, '0'));
}

/** The seconds that a zone such as `+02:00` or `UTC` is ahead of UTC. */
export function fixedOffset(zone: string): number | undefined {
  const match = new RegExp(OFFSET_TEXT).exec(zone);
  if (!match) return undefined;
  const [hours, minutes, seconds] = match.slice(2).map((digits) => Number(digits ?? 0));
  const total = hours * 3600 + minutes * 60 + seconds;
  return total > 18 * 3600 || minutes > 59 ? undefined : match[1] === '-' ? -total : total;
}

/** The offset of a local time in a named zone. Around a change of the clocks the earlier offset wins, as in Java. */
function regionOffset(timeZone: string, localSeconds: number): number | undefined {
  try {
    const format = new Intl.DateTimeFormat('en', { timeZone, timeZoneName: 'longOffset' });
    const at = (seconds: number): number => fixedOffset(format.format(seconds * 1000).replace(/.*GMT/, '')) ?? 0;
    const [before, after] = [at(localSeconds - 86_400), at(localSeconds + 86_400)];
    return at(localSeconds - before) === before || at(localSeconds - after) !== after ? before : after;
  } catch {
    return undefined;
  }
}

function daysOf([, year, month = '1', day = '1']: RegExpExecArray): number | undefined {
  const date = new Date(0);
  date.setUTCFullYear(Number(year), Number(month) - 1, Number(day));
  const exists = date.getUTCMonth() === Number(month) - 1 && date.getUTCDate() === Number(day);
  return exists ? date.getTime() / MS_PER_DAY : undefined;
}

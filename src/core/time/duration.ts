import { SiltError } from '../errors.js';

const UNITS: [RegExp, number][] = [
  [/^(us|microseconds?)$/, 0.001],
  [/^(ms|millis|milliseconds?)$/, 1],
  [/^(s|secs?|seconds?)$/, 1000],
  [/^(m|mins?|minutes?)$/, 60_000],
  [/^(h|hrs?|hours?)$/, 3_600_000],
  [/^(d|days?)$/, 86_400_000],
  [/^(w|weeks?)$/, 604_800_000],
];

/**
 * Parses `5 seconds`, `250ms`, `1 hour 30 minutes` or `interval 30 days` into milliseconds. `option` is the name of the
 * setting, for the error message.
 */
export function parseDuration(text: string, option: string): number {
  const body = text
    .trim()
    .toLowerCase()
    .replace(/^interval\s+/, '');
  const part = /(\d+(?:\.\d+)?)\s*([a-z]+)\s*/y;
  let totalMs = 0;
  do {
    const match = part.exec(body);
    const unit = match && UNITS.find(([spelling]) => spelling.test(match[2]));
    if (!match || !unit) {
      const message = `${option}: "${text}" is not a duration such as "5 seconds" or "250ms"`;
      throw new SiltError('invalid', 'INVALID_DURATION', message);
    }
    totalMs += Number(match[1]) * unit[1];
  } while (part.lastIndex < body.length);
  return totalMs;
}

import { SiltError } from './errors.js';

/** Parses a size such as `1048576`, `64m` or `64 MiB` into bytes. As in Spark, every unit is a power of 1024. */
export function parseSize(size: number | string, option: string): number {
  const match = /^(\d+(?:\.\d+)?)\s*(?:([kmgt])i?)?b?$/i.exec(String(size).trim());
  const bytes = match ? Number(match[1]) * 1024 ** ' kmgt'.indexOf(match[2]?.toLowerCase() ?? ' ') : 0;
  if (bytes >= 1) return Math.floor(bytes);
  throw new SiltError('invalid', 'INVALID_SIZE', `${option}: "${size}" is not a size such as 1048576 or "64m"`);
}

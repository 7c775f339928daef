import { messageOf, SiltError } from './errors.js';

/** Silt's own stored JSON always carries `formatVersion`, so that an older release can refuse a newer format. */
export function encodeVersioned(formatVersion: number, body: object): Buffer {
  return Buffer.from(`${JSON.stringify({ formatVersion, ...body })}\n`);
}

/** Reads what `encodeVersioned` wrote, refusing a format above `newestKnown`. `file` names it in errors. */
export function decodeVersioned<T>(bytes: Buffer, newestKnown: number, file: string): T & { formatVersion: number } {
  let parsed: (T & { formatVersion: number }) | null;
  try {
    parsed = JSON.parse(bytes.toString()) as typeof parsed;
  } catch (cause) {
    throw new SiltError('corrupt', 'STATE_CORRUPT', `${file} is damaged: ${messageOf(cause)}`, { cause });
  }
  if (typeof parsed?.formatVersion !== 'number') {
    throw new SiltError('corrupt', 'STATE_CORRUPT', `${file} has no formatVersion, so Silt did not write it`);
  }
  if (parsed.formatVersion > newestKnown) {
    const message = `${file} has format version ${parsed.formatVersion}, and this release reads up to ${newestKnown}. Upgrade Silt`;
    throw new SiltError('unsupported', 'FORMAT_TOO_NEW', message);
  }
  return parsed;
}

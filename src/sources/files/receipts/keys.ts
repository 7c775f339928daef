import type { Entry } from '../../../storage/store.js';
import type { Receipt } from './receipt.js';

/** The signature of a file that must be looked at whatever its size and time. */
export const UNFINISHED = 0;

/** A hash of 53 bits that is never 0. Segment indexes store it, so it must never change. */
export function hash53(text: string): number {
  let [low, high] = [0x811c9dc5, 0x9e3779b9];
  for (let i = 0; i < text.length; i++) {
    const code = text.charCodeAt(i);
    low = Math.imul(low ^ code, 0x01000193);
    high = Math.imul(high ^ code, 0x5bd1e995);
    high ^= high >>> 15;
  }
  return (avalanche(high ^ text.length) >>> 11) * 2 ** 32 + (avalanche(low + high) >>> 0) || 1;
}

function avalanche(value: number): number {
  const once = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  const twice = Math.imul(once ^ (once >>> 13), 0xc2b2ae35);
  return twice ^ (twice >>> 16);
}

type Seen = Pick<Entry, 'size' | 'modifiedMs' | 'tag'>;

export function looksUnchanged(a: Seen, b: Seen): boolean {
  return a.size === b.size && a.modifiedMs === b.modifiedMs && a.tag === b.tag;
}

/** A file's signature stays the same only while the file is not written to. */
export function signature(path: string, { size, modifiedMs, tag }: Seen): number {
  return hash53(`${tag} ${size} ${modifiedMs} ${path}`);
}

export function isFinished({ state, ended }: Receipt): boolean {
  return (state === 'ingested' || state === 'ignored') && !ended;
}

/** Returns the signature of a file that has been read to its end, and UNFINISHED for any other. */
export function finishedSignature(receipt: Receipt): number {
  return isFinished(receipt) ? signature(receipt.path, receipt) : UNFINISHED;
}

/**
 * The keys by which a renamed file is recognised. One is its inode with its creation time. Not every file system
 * records that time, so the other is its inode with its modification time.
 */
export function identityKeys({ inode, modifiedMs }: Pick<Entry, 'inode' | 'modifiedMs'>): number[] {
  return inode === undefined ? [] : [hash53(`\0${inode}`), hash53(`\0${inode.split(':')[0]}@${modifiedMs}`)];
}

import fs from 'node:fs';
import { codeOf, messageOf, SiltError } from '../../core/errors.js';
import type { Location } from '../store.js';

/** A download arrives in small chunks, and writing this much at once takes far fewer system calls. */
const WRITE_BYTES = 512 << 10;

/** Writes a download to `path`, replacing what an earlier attempt left there, and returns its size. */
export async function save(body: AsyncIterable<Buffer>, path: string, location: Location): Promise<number> {
  // A failure of the download is retried, and a failure of the local disk is not, so the two are kept apart.
  const onDisk = <T>(call: () => T): T => {
    try {
      return call();
    } catch (error) {
      throw scratchFailure(location, error);
    }
  };
  const fd = onDisk(() => fs.openSync(path, 'w'));
  const held: Buffer[] = [];
  let [size, written] = [0, 0];
  // A synchronous write to the page cache costs less than a trip through the thread pool.
  const flush = (): void => {
    const chunks = held.splice(0);
    written += fs.writevSync(fd, chunks);
    // A short write means that the disk is full. Writing the rest raises that error.
    if (written < size) fs.writeFileSync(fd, Buffer.concat(chunks).subarray(written - size));
    written = size;
  };
  try {
    for await (const chunk of body) {
      held.push(chunk);
      size += chunk.length;
      if (size - written >= WRITE_BYTES) onDisk(flush);
    }
    onDisk(flush);
    return size;
  } finally {
    fs.closeSync(fd);
  }
}

export function scratchFailure(location: Location, cause: unknown): SiltError {
  if (cause instanceof SiltError) return cause;
  const code = codeOf(cause) === 'ENOSPC' ? 'DISK_FULL' : 'STORAGE_FAILED';
  return new SiltError('transient', code, `Cannot keep a local copy of ${location}: ${messageOf(cause)}`, { cause });
}

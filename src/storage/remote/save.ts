import fs from 'node:fs';
import { codeOf, messageOf, SiltError } from '../../core/errors.js';
import type { Location } from '../store.js';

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
  let size = 0;
  try {
    for await (const chunk of body) {
      // A synchronous write to the page cache costs less than a trip through the thread pool.
      onDisk(() => fs.writeFileSync(fd, chunk));
      size += chunk.length;
    }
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

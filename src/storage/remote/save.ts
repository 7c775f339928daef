import fs from 'node:fs';
import { codeOf, messageOf, SiltError } from '../../core/errors.js';
import type { Location } from '../store.js';

const WRITE_BYTES = 2 ** 19;

/** Sending a buffer through a closed port frees it at once. */
const nowhere = new MessageChannel().port1;
nowhere.close();

/** Writes a download over whatever is at `path`, and returns its size. It takes the chunks for its own. */
export async function save(body: AsyncIterable<Buffer>, path: string, location: Location): Promise<number> {
  const onDisk = <T>(call: () => T): T => {
    try {
      return call();
    } catch (error) {
      throw scratchFailure(location, error);
    }
  };
  const fd = onDisk(() => fs.openSync(path, fs.constants.O_WRONLY | fs.constants.O_CREAT));
  let held: Buffer[] = [];
  let [size, written] = [0, 0];
  // The page cache takes them faster than the thread pool would.
  const flush = (): void => {
    written += fs.writevSync(fd, held);
    if (written < size) fs.writeFileSync(fd, Buffer.concat(held).subarray(written - size));
    nowhere.postMessage(
      undefined,
      held.filter(ownsMemory).map(({ buffer }) => buffer as ArrayBuffer),
    );
    [held, written] = [[], size];
  };
  try {
    for await (const chunk of body) {
      held.push(chunk);
      size += chunk.length;
      if (size - written >= WRITE_BYTES) onDisk(flush);
    }
    onDisk(() => (flush(), fs.ftruncateSync(fd, size)));
    return size;
  } finally {
    fs.closeSync(fd);
  }
}

function ownsMemory({ length, buffer }: Buffer): boolean {
  return length === buffer.byteLength && length > Buffer.poolSize;
}

export function scratchFailure(location: Location, cause: unknown): SiltError {
  if (cause instanceof SiltError) return cause;
  const code = codeOf(cause) === 'ENOSPC' ? 'DISK_FULL' : 'STORAGE_FAILED';
  return new SiltError('transient', code, `Cannot keep a local copy of ${location}: ${messageOf(cause)}`, { cause });
}

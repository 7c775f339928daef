/**
 * What cleaning needs when a writer appends to a file just as it is renamed. The writer may hold the file open and
 * may be another user, so the file must keep its inode. `Store` has no calls for that, and only disks have such writers.
 */
import fsp from 'node:fs/promises';
import { codeOf, messageOf, SiltError } from '../../../core/errors.js';
import type { Cursor } from '../../../formats/decoder.js';
import type { InputState } from '../../../formats/open-input.js';
import { parentOf } from '../../../storage/location.js';
import type { Location } from '../../../storage/store.js';
import type { Content } from '../content.js';
import type { Receipt } from '../receipts/receipt.js';

const LINE_FEED = 10;
const MAX_REST_BYTES = 1 << 20;

export const JOINED = 'Its first line ends the last line of the file that cleanSource had just renamed';

/** Gives a file a second name, if it can. Unlike a rename, this never replaces what a writer has made. */
export async function linkIfFree(file: Location, name: Location): Promise<void> {
  try {
    await fsp.link(file, name);
  } catch {
    return;
  }
  // Not every file system can sync a folder.
  const folder = await fsp.open(parentOf(name)).catch(() => undefined);
  await folder?.sync().catch(() => undefined);
  await folder?.close();
}

/** Whether a file of plain lines has grown since its receipt, ends in the middle of a line, and can be written to. */
export async function lacksRest(content: Content, { cursor, fingerprint }: Receipt): Promise<boolean> {
  const { format, packing, encoding, inArray } = (cursor?.state ?? {}) as Partial<TextInput>;
  if (format === 'parquet' || packing || inArray || encoding?.startsWith('utf-16')) return false;
  if (!fingerprint || content.size <= fingerprint.length || !(await content.startsWith(fingerprint))) return false;
  if ((await content.read(content.size - 1, content.size))[0] === LINE_FEED) return false;
  return fsp.access(content.location, fsp.constants.W_OK).then(
    () => true,
    () => false,
  );
}

type TextInput = Pick<InputState, 'format' | 'packing'> & { encoding: string; inArray: boolean };

/** With its line feed; empty while it has none. */
export async function firstLine(content: Content): Promise<Buffer> {
  const head = await content.read(0, MAX_REST_BYTES);
  return head.subarray(0, head.indexOf(LINE_FEED) + 1);
}

/** The generation after `before`, to be read from its second line in the same layout. */
export async function afterRest(before: Receipt, content: Content, rest: Buffer): Promise<Receipt> {
  const { size, modifiedMs, tag, inode } = content.entry;
  const cursor: Cursor = { offset: rest.length, line: 1, state: { ...before.cursor?.state, after: undefined } };
  return {
    ...{ path: before.path, generation: before.generation + 1, batchId: -1, timeMs: 0 },
    ...{ state: 'waiting', reason: JOINED, size, modifiedMs, tag, inode },
    ...{ rows: 0, rejectedRows: 0, droppedRows: 0, cursor, fingerprint: await content.fingerprint(rest.length) },
  };
}

/** Writes at the end that was seen, so that a second daemon which does the same changes nothing. */
export async function appendRest({ location, size }: Content, rest: Buffer): Promise<void> {
  try {
    const file = await fsp.open(location, fsp.constants.O_WRONLY | fsp.constants.O_NOFOLLOW);
    try {
      for (let done = 0; done < rest.length;) {
        done += (await file.write(rest, done, rest.length - done, size + done)).bytesWritten;
      }
      await file.sync();
    } catch (error) {
      await file.truncate(size);
      throw error;
    } finally {
      await file.close();
    }
  } catch (cause) {
    if (codeOf(cause) === 'ENOENT') return;
    throw new SiltError('transient', 'STORAGE_FAILED', `Cannot write ${location}: ${messageOf(cause)}`, { cause });
  }
}

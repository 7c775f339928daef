/** Copies row groups, byte for byte, from one of DuckDB's Parquet files to another. */
import { open, type FileHandle } from 'node:fs/promises';
import { invariant } from '../core/errors.js';
import { localFailure } from '../engine/failures.js';
import { footerLength, MAGIC, TAIL_BYTES, withTail } from './frame.js';
import { changeNumber, decodeThrift, encodeThrift, numberAt, structsAt, structValue } from './thrift.js';
import type { ThriftStruct } from './thrift.js';

/** Field ids, as parquet.thrift gives them. */
const FILE = { numRows: 3, rowGroups: 4 };
const GROUP = { columns: 1, numRows: 3, fileOffset: 5, ordinal: 7 };
const CHUNK = { fileOffset: 2, metaData: 3 };
const COLUMN = { size: 7, dataPage: 9, dictionaryPage: 11, bloomFilter: 14, bloomFilterLength: 15 };

/** Any other field may hold an offset that would not be moved, as those of a page index do. */
const UNDERSTOOD = {
  group: new Set([1, 2, 3, 5, 6, 7]),
  chunk: new Set([2, 3]),
  column: new Set([1, 2, 3, 4, 5, 6, 7, 9, 11, 12, 13, 14, 15, 16]),
};

const MAX_FOOTER_BYTES = 2 ** 20;
const COPY_BYTES = 4 * 2 ** 20;

interface Footer {
  fields: ThriftStruct;
  /** Where it lies in its file. */
  start: number;
}

/** The rows in each row group of a file. Undefined unless they can be copied. */
export async function rowGroupSizes(path: string): Promise<number[] | undefined> {
  const footer = await withFile(path, 'r', readFooter);
  const groups = footer && structsAt(footer.fields, FILE.rowGroups);
  return groups?.every(isMovable) ? groups.map(rowsOf) : undefined;
}

/** Makes the new file `to` from the row groups of `from` at these positions, and syncs its bytes. */
export function copyRowGroups(to: string, from: string, positions: readonly number[]): Promise<void> {
  return withFile(from, 'r', (source) =>
    withFile(to, 'wx', async (target) => {
      const footer = await readFooter(source);
      invariant(footer, 'a footer cannot be read again');
      const groups = structsAt(footer.fields, FILE.rowGroups).filter((_, position) => positions.includes(position));
      invariant(groups.length === positions.length && groups.every(isMovable), 'row groups cannot be copied');
      footer.fields.get(FILE.rowGroups)?.items?.splice(0);
      changeNumber(footer.fields, FILE.numRows, () => 0);
      const appender = new Appender(source, target, 0);
      await appender.write(MAGIC);
      await endWith(groups, footer, appender);
      await target.datasync();
    }),
  );
}

/**
 * Appends all the row groups of `from` to the file `to`. It does nothing, and says so, unless the two footers agree in
 * all else: the schema, and the writer, by which readers know what to make of a file.
 */
export function appendRowGroups(to: string, from: string): Promise<boolean> {
  return withFile(from, 'r', (source) =>
    withFile(to, 'r+', async (target) => {
      const [added, footer] = await Promise.all([readFooter(source), readFooter(target)]);
      if (!added || !footer || !withoutRows(added).equals(withoutRows(footer))) return false;
      const groups = structsAt(added.fields, FILE.rowGroups);
      if (!groups.every(isMovable)) return false;
      const appender = new Appender(source, target, footer.start);
      await endWith(groups, footer, appender);
      await target.truncate(appender.end);
      return true;
    }),
  );
}

/** Writes the groups, and then the footer with them added. */
async function endWith(groups: readonly ThriftStruct[], { fields }: Footer, appender: Appender): Promise<void> {
  const list = fields.get(FILE.rowGroups)?.items ?? [];
  for (const group of groups) {
    await movePages(group, appender);
    changeNumber(group, GROUP.ordinal, () => list.length);
    changeNumber(fields, FILE.numRows, (rows) => rows + rowsOf(group));
    list.push(structValue(group));
  }
  for (const column of groups.flatMap(columnsOf)) await moveBloomFilter(column, appender);
  await appender.write(withTail(encodeThrift(structValue(fields))));
}

async function movePages(group: ThriftStruct, appender: Appender): Promise<void> {
  const columns = columnsOf(group);
  const start = Math.min(...columns.map(startOf));
  const end = Math.max(...columns.map((column) => startOf(column) + (numberAt(column, COLUMN.size) ?? 0)));
  const by = (await appender.copy(start, end)) - start;
  // Zero stands for none.
  const moved = (offset: number): number => offset && offset + by;
  changeNumber(group, GROUP.fileOffset, moved);
  for (const chunk of structsAt(group, GROUP.columns)) changeNumber(chunk, CHUNK.fileOffset, () => 0);
  for (const column of columns) {
    changeNumber(column, COLUMN.dataPage, moved);
    changeNumber(column, COLUMN.dictionaryPage, moved);
  }
}

async function moveBloomFilter(column: ThriftStruct, appender: Appender): Promise<void> {
  const start = numberAt(column, COLUMN.bloomFilter);
  if (start === undefined) return;
  const movedTo = await appender.copy(start, start + (numberAt(column, COLUMN.bloomFilterLength) ?? 0));
  changeNumber(column, COLUMN.bloomFilter, () => movedTo);
}

function isMovable(group: ThriftStruct): boolean {
  const has = (understood: Set<number>) => (fields: ThriftStruct) =>
    [...fields.keys()].every((id) => understood.has(id));
  const [chunks, columns] = [structsAt(group, GROUP.columns), columnsOf(group)];
  return (
    has(UNDERSTOOD.group)(group) &&
    chunks.length === columns.length &&
    chunks.every(has(UNDERSTOOD.chunk)) &&
    columns.every(has(UNDERSTOOD.column)) &&
    columns.every((column) => column.has(COLUMN.bloomFilter) === column.has(COLUMN.bloomFilterLength))
  );
}

function columnsOf(group: ThriftStruct): ThriftStruct[] {
  return structsAt(group, GROUP.columns).flatMap((chunk) => structsAt(chunk, CHUNK.metaData));
}

function rowsOf(group: ThriftStruct): number {
  return numberAt(group, GROUP.numRows) ?? 0;
}

function startOf(column: ThriftStruct): number {
  return numberAt(column, COLUMN.dictionaryPage) || (numberAt(column, COLUMN.dataPage) ?? 0);
}

function withoutRows({ fields }: Footer): Buffer {
  return encodeThrift(structValue(new Map([...fields].filter(([id]) => id !== FILE.numRows && id !== FILE.rowGroups))));
}

/** Undefined for one that is odd in any way. DuckDB then reads the file, and says what is wrong with it. */
async function readFooter(file: FileHandle): Promise<Footer | undefined> {
  const end = (await file.stat()).size - TAIL_BYTES;
  if (end < MAGIC.length) return undefined;
  const length = footerLength(await readExactly(file, Buffer.alloc(TAIL_BYTES), end));
  if (length === undefined || length > Math.min(end, MAX_FOOTER_BYTES)) return undefined;
  const bytes = await readExactly(file, Buffer.alloc(length), end - length);
  try {
    const fields = decodeThrift(bytes);
    return encodeThrift(structValue(fields)).equals(bytes) ? { fields, start: end - length } : undefined;
  } catch (error) {
    if (error instanceof RangeError) return undefined;
    throw error;
  }
}

class Appender {
  private readonly buffer = Buffer.allocUnsafe(COPY_BYTES);

  constructor(
    private readonly source: FileHandle,
    private readonly target: FileHandle,
    public end: number,
  ) {}

  /** Gives the place of the copy. */
  async copy(start: number, end: number): Promise<number> {
    const place = this.end;
    for (let at = start; at < end; at += COPY_BYTES) {
      await this.write(await readExactly(this.source, this.buffer.subarray(0, end - at), at));
    }
    return place;
  }

  async write(bytes: Buffer): Promise<void> {
    for (let done = 0; done < bytes.length;) {
      done += (await this.target.write(bytes, done, bytes.length - done, this.end + done)).bytesWritten;
    }
    this.end += bytes.length;
  }
}

async function readExactly(file: FileHandle, buffer: Buffer, position: number): Promise<Buffer> {
  for (let done = 0; done < buffer.length;) {
    const { bytesRead } = await file.read(buffer, done, buffer.length - done, position + done);
    if (bytesRead === 0) throw new Error('the file ends before its footer says');
    done += bytesRead;
  }
  return buffer;
}

async function withFile<T>(path: string, flags: string, use: (file: FileHandle) => Promise<T>): Promise<T> {
  let file: FileHandle | undefined;
  try {
    return await use((file = await open(path, flags)));
  } catch (error) {
    throw localFailure(path, error);
  } finally {
    await file?.close();
  }
}

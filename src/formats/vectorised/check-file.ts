/** Runs in a worker thread: tells whether all of a file's lines are tidy, and converts them if they follow a template. */
import { isAscii, isUtf8 } from 'node:buffer';
import { closeSync, openSync, readSync } from 'node:fs';
import { parentPort } from 'node:worker_threads';
import { PlainParquetFile } from '../../parquet/plain-parquet.js';
import { matchLines, MAX_TIDY_LINE_BYTES } from './grammar.js';
import { lineBuffer as buffer, TemplateReader, type Template } from './template-reader.js';

export interface CheckRequest {
  path: string;
  start: number;
  end: number;
  line: RegExp;
  /** That of the first line. */
  template?: Template;
}

export interface CheckTask extends CheckRequest {
  /** With a template, a scratch path for the file's columns. Whoever gave it removes what is there. */
  output?: string;
}

export interface Checked {
  lines: number;
  ascii: boolean;
  /** Whether the last line has a line end. */
  ended: boolean;
  /** The task's `output`, if it holds all of the lines. */
  converted?: string;
}

/** Stays in the processor's cache, and below the size from which V8 keeps strings outside its young heap. */
const PIECE_BYTES = 2 ** 16;
/** Of input. It bounds the columns that wait in memory. */
const ROW_GROUP_BYTES = 4 * 2 ** 20;

/** Kept for its columns' memory, since the next file is most likely of the same kind. */
let last: { key: string; reader: TemplateReader } | undefined;

/** Reads whole lines to the start of the buffer. `take` gets their length, and gives their count if it accepts them. */
function readPieces(
  file: number,
  { start, end }: CheckRequest,
  take: (length: number) => number | undefined,
): Checked | undefined {
  const checked = { lines: 0, ascii: true, ended: true };
  for (let at = start, length = PIECE_BYTES; at < end;) {
    const read = readSync(file, buffer, 0, Math.min(length, end - at), at);
    if (read === 0) return undefined;
    const whole = at + read === end ? read : buffer.lastIndexOf(10, read - 1) + 1;
    if (whole === 0) {
      if (length === MAX_TIDY_LINE_BYTES) return undefined;
      length = MAX_TIDY_LINE_BYTES;
      continue;
    }
    const bytes = buffer.subarray(0, whole);
    if (!isAscii(bytes)) {
      if (!isUtf8(bytes)) return undefined;
      checked.ascii = false;
    }
    const lines = take(whole);
    if (lines === undefined) return undefined;
    checked.lines += lines;
    checked.ended = bytes[whole - 1] === 10;
    [at, length] = [at + whole, PIECE_BYTES];
  }
  return checked;
}

function match(file: number, task: CheckTask): Checked | undefined {
  return readPieces(file, task, (length) => {
    const { end, lines } = matchLines(task.line, buffer.toString('latin1', 0, length), 0, length);
    return end < length ? undefined : lines;
  });
}

function convert(file: number, task: CheckTask): Checked | undefined {
  const { template, output } = task;
  if (!template || !output) return undefined;
  const key = JSON.stringify(template);
  if (last?.key !== key) last = { key, reader: new TemplateReader(template) };
  const { reader } = last;
  const lineEnd = template.after.endsWith('\r\n') ? '\r\n' : '\n';
  let opened: PlainParquetFile | undefined;
  try {
    const parquet = (opened = new PlainParquetFile(output, reader.types));
    let heldBytes = 0;
    const flush = (): void => {
      if (heldBytes > 0) parquet.addRowGroup(reader.rows, reader.take());
      heldBytes = 0;
    };
    const checked = readPieces(file, task, (length) => {
      if (heldBytes >= ROW_GROUP_BYTES) flush();
      heldBytes += length;
      const before = reader.rows;
      const end = buffer[length - 1] === 10 ? length : length + buffer.write(lineEnd, length);
      return reader.read(end) ? reader.rows - before : undefined;
    });
    if (!checked) return undefined;
    flush();
    parquet.finish();
    return { ...checked, converted: output };
  } catch {
    // The scratch folder may be full, and DuckDB needs none to read the file where it lies.
    return undefined;
  } finally {
    reader.take();
    opened?.close();
  }
}

parentPort?.on('message', (task: CheckTask) => {
  let file: number | undefined;
  let checked: Checked | undefined;
  try {
    file = openSync(task.path, 'r');
    checked = convert(file, task) ?? match(file, task);
  } catch {
    // The file is then read through its store, which reports what is wrong with it.
  } finally {
    if (file !== undefined) closeSync(file);
  }
  parentPort?.postMessage(checked);
});

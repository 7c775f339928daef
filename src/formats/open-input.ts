import type { Job } from '../engine/job.js';
import { Charset } from './bytes/charset.js';
import { type Content, withPiece } from './bytes/content.js';
import { type Compression, compressionOf, decompress } from './bytes/decompress.js';
import { Halt } from './bytes/problems.js';
import type { Ending } from './bytes/window.js';
import type { Input } from './decoder.js';
import type { Settings } from './records/options/settings.js';
import type { Members } from './records/schema/slots.js';
import { HEAD_BYTES, sniff, type TextState } from './records/text/sniff.js';

/** The state in a cursor. It is stored, so its keys must not change. `packing` names the file's compression. */
export type InputState = (TextState | { format?: 'parquet' }) & { packing?: Compression };

export interface OpenedInput {
  /** The file's content, after decompression. */
  content: Content;
  /** The offset in `content` at which reading starts. */
  start: number;
  line: number;
  ending: Ending;
  /** The state has no format while the file holds nothing but white space. */
  state: InputState;
}

export async function compressionOfInput(input: Input, content: Content = input): Promise<Compression | undefined> {
  const state = stateOf(input);
  return state.packing ?? (state.format ? undefined : compressionOf(await magicOf(content)));
}

function stateOf({ cursor }: Input): InputState {
  return (cursor?.offset ? (cursor.state ?? {}) : {}) as InputState;
}

/** Throws a Halt if the input cannot be read. `known` holds the stream's columns from before this batch. */
export async function openInput(job: Job, input: Input, settings: Settings, known: Members): Promise<OpenedInput> {
  let start = input.cursor?.offset ?? 0;
  let line = input.cursor?.line ?? 0;
  let state = stateOf(input);
  let content = await withHead(input, start);
  let ending: Ending = input.final ? 'final' : input.settled ? 'settled' : 'open';
  if (state.format === 'parquet') throw new Halt('failed', 'The Parquet file has grown since it was read');

  const packing = await compressionOfInput(input, content);
  if (packing) {
    content = await withHead(await decompress(job, packing, content, start), 0);
    [start, ending] = [0, 'final'];
  }
  if (state.format === undefined) {
    const magic = await magicOf(content);
    if (packing && compressionOf(magic)) throw new Halt('failed', 'The file is compressed twice');
    const isParquet = magic.toString('latin1') === 'PAR1';
    if (settings.format === 'parquet' && !isParquet) {
      throw new Halt(magic.length < 4 ? 'waiting' : 'failed', 'The file does not start as Parquet does');
    }
    if (isParquet && (settings.format === 'parquet' || (await isBinary(content)))) {
      if (settings.format !== 'auto' && settings.format !== 'parquet') {
        throw new Halt('failed', `The file is Parquet, but format is ${settings.format}`);
      }
      return { content, start: 0, line: 0, ending, state: { format: 'parquet', packing } };
    }

    const found = await sniff(content, ending, input.path, settings, known);
    state = found.state ?? {};
    if (found.state && start > found.markBytes) line = await resumeWithoutState(content, start, line, found.state);
    start = Math.max(start, found.markBytes);
  }
  return { content, start, line, ending, state: { ...state, packing } };
}

/**
 * Prepares to read from a cursor that has no state, because the stream skipped the bytes before it. Notes in `state`
 * whether the cursor is in the middle of a line, and returns the cursor's line number.
 */
async function resumeWithoutState(content: Content, start: number, line: number, state: TextState): Promise<number> {
  const before = new Charset(state.encoding).view(await content.read(Math.max(0, start - 2), start));
  if (state.format !== 'json' && !/[\r\n]$/.test(before)) state.after = 'cut';
  return Math.max(line, state.csv?.unitsLine ?? state.csv?.headerLines ?? 0);
}

async function withHead(content: Content, start: number): Promise<Content> {
  return withPiece(content, start, await content.read(start, Math.min(start + HEAD_BYTES + 4, content.end)));
}

function magicOf(content: Content): Promise<Buffer> {
  return content.read(0, Math.min(4, content.end));
}

/** Tells Parquet from a CSV file whose first column is called PAR1, by the byte that follows. */
async function isBinary(content: Content): Promise<boolean> {
  const next = await content.read(4, Math.min(5, content.end));
  return !/^[ -~\t\r\n]/.test(next.toString('latin1'));
}

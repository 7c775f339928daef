import type { Job } from '../engine/job.js';
import { Halt } from './bytes/problems.js';
import type { DecodeRequest, Input, InputResult } from './decoder.js';
import { compressionOfInput, type OpenedInput, openInput } from './open-input.js';
import { type InputProgress, noProgress, progressAtEnd, textProgress, unreadBytes } from './progress.js';
import type { Settings } from './records/options/settings.js';
import type { PassOutput } from './records/output/pass-output.js';
import { RecordHandler } from './records/output/record-handler.js';
import type { Members } from './records/schema/slots.js';
import type { TextState } from './records/text/sniff.js';
import { TextReader } from './records/text/text-reader.js';
import { FastPathCheck } from './vectorised/fast-path-check.js';
import { takeSmallFile } from './vectorised/small-file.js';
import type { VectorisedLines } from './vectorised/vectorised-lines.js';

/** The sizes from which the vectorised path is the faster one. Tests set these to force one path. */
export interface Thresholds {
  /** A smaller batch takes the exact path, which costs less than starting DuckDB. Infinity forces that path. */
  minVectorisedBytes: number;
  /** DuckDB reads a file of at least this size by its name. The lines of smaller files are joined in a scratch file. */
  minByNameBytes: number;
}

/** This many inputs are opened ahead, which hides a store's latency and keeps the checking threads busy. */
const LOOK_AHEAD = 16;
/** A larger file is not decompressed ahead, because the batch may be full before it is reached. */
const MAX_DECOMPRESS_AHEAD_BYTES = 2 ** 16;

/** Reads an input that has been opened, up to about `budget` bytes. */
type ReadInput = (budget: number) => Promise<InputProgress>;

interface PendingInput {
  handler: RecordHandler;
  opening: Promise<ReadInput>;
}

/** Reads the inputs of one request, and shares each between the exact path and the vectorised path. */
export class BatchReader {
  /** Compressed inputs are kept here, so that a second pass does not decompress them again. */
  private readonly decompressed = new Map<number, OpenedInput>();
  private readonly bytes: number;

  /** `known` holds the stream's columns from before this batch, so that every pass finds the same CSV headers. */
  constructor(
    private readonly job: Job,
    private readonly request: DecodeRequest,
    private readonly settings: Settings,
    private readonly known: Members,
    private readonly thresholds: Thresholds,
  ) {
    const unread = request.inputs.reduce((sum, input) => sum + unreadBytes(input), 0);
    this.bytes = Math.min(request.maxBytes, unread);
  }

  async pass(output: PassOutput, vectorised: VectorisedLines): Promise<InputResult[]> {
    const { inputs, maxBytes } = this.request;
    const results: InputResult[] = [];
    const ahead = new Map<number, PendingInput>();
    const begin = (index: number, early: boolean): PendingInput => {
      const handler = new RecordHandler(output, this.settings, index);
      return { handler, opening: this.open(handler, vectorised, early) };
    };
    let [budget, next, openedBytes] = [Math.max(1, maxBytes), 0, 0];
    try {
      for (let index = 0; index < inputs.length && budget > 0; index++) {
        for (; next < inputs.length && next < index + LOOK_AHEAD && openedBytes < maxBytes; next++) {
          openedBytes += unreadBytes(inputs[next]);
          if (inputs[next].bytes) continue;
          const begun = begin(next, next > index);
          // A failure is handled when the input is reached, and does not matter if it never is.
          begun.opening.catch(() => undefined);
          ahead.set(next, begun);
        }
        const input = inputs[index];
        const bytes = this.smallFile(input, budget);
        let result = bytes && takeSmallFile(vectorised, bytes, index);
        if (result) budget -= input.end;
        else {
          const { handler, opening } = ahead.get(index) ?? begin(index, false);
          ahead.delete(index);
          const progress = await progressOf(input, opening, budget);
          budget -= progress.bytes;
          result = resultOf(progress, handler);
        }
        results.push(result);
        if (output.shouldYield()) await output.flushAndYield();
      }
    } finally {
      await Promise.allSettled([...ahead.values()].map(({ opening }) => opening));
    }
    this.job.signal?.throwIfAborted();
    return [...results, ...inputs.slice(results.length).map((input) => resultOf(noProgress(input, 'more')))];
  }

  /** Returns the bytes of an input that `takeSmallFile` may try: a new file, in memory, that may be JSON. */
  private smallFile({ bytes, cursor, onlyLines, end }: Input, budget: number): Buffer | undefined {
    const { format, encoding } = this.settings;
    const mayBeJson = (format === 'json' || format === 'auto') && encoding === undefined;
    const isWorthVectorising = this.bytes >= this.thresholds.minVectorisedBytes;
    return mayBeJson && isWorthVectorising && !cursor && !onlyLines && end === bytes?.length && end <= budget
      ? bytes
      : undefined;
  }

  /** Opens an input without adding anything to the output, so this can run ahead of the inputs before it. */
  private async open(handler: RecordHandler, vectorised: VectorisedLines, early: boolean): Promise<ReadInput> {
    const { input, index } = handler;
    if (unreadBytes(input) <= 0) return async () => progressAtEnd(input);
    if (early && unreadBytes(input) > MAX_DECOMPRESS_AHEAD_BYTES && (await compressionOfInput(input))) {
      return async (budget) => (await this.open(handler, vectorised, false))(budget);
    }
    const opened = this.decompressed.get(index) ?? (await openInput(this.job, input, this.settings, this.known));
    const { content, state } = opened;
    if (state.packing) this.decompressed.set(index, opened);
    if (state.format === undefined) throw new Halt('waiting', 'The file holds nothing but white space');
    if (state.format !== 'parquet') return this.openText(opened, handler, vectorised);
    const { readParquetInput } = await import('./records/parquet/read-input.js');
    return async () => {
      const vectorise = this.thresholds.minVectorisedBytes < Infinity;
      const line = await readParquetInput(content, handler, this.settings, vectorise);
      return {
        outcome: 'complete',
        cursor: { offset: input.end, line, state: { format: 'parquet' } },
        bytes: content.end,
      };
    };
  }

  private async openText(opened: OpenedInput, handler: RecordHandler, vectorised: VectorisedLines): Promise<ReadInput> {
    const { content, start, line, ending, state } = opened;
    const { maxBytes } = this.request;
    const { minVectorisedBytes, minByNameBytes } = this.thresholds;
    const position = { offset: start, line, state: { ...(state as TextState) } };
    const reader = new TextReader(content, ending, position, this.settings, handler);
    if (position.state.csv) await reader.seekDecimalMark();

    const isWorthVectorising = Math.max(this.bytes, state.packing ? content.end : 0) >= minVectorisedBytes;
    const canVectorise = !handler.input.onlyLines && state.format !== 'text' && reader.charset.unitBytes === 1;
    const fastPath = isWorthVectorising && canVectorise ? new FastPathCheck(vectorised, reader, handler) : undefined;
    const stopOffset = (budget: number): number => (state.packing ? Infinity : start + budget);
    const byName = content.end >= minByNameBytes && content.end <= stopOffset(maxBytes);
    if (byName) await fastPath?.startCheck();
    return async (budget) => {
      if (byName && content.end <= stopOffset(budget)) await fastPath?.takeWhole();
      const halt = await reader.read(stopOffset(budget), fastPath);
      return textProgress(handler.input, opened, reader, halt);
    };
  }
}

async function progressOf(input: Input, opening: Promise<ReadInput>, budget: number): Promise<InputProgress> {
  try {
    const read = await opening;
    return await read(budget);
  } catch (error) {
    if (!(error instanceof Halt)) throw error;
    return noProgress(input, error.outcome, error.message);
  }
}

function resultOf({ outcome, reason, cursor }: InputProgress, handler?: RecordHandler): InputResult {
  const { rows = 0, rejectedRows = 0, droppedRows = 0 } = handler ?? {};
  const result: InputResult = { outcome, cursor, rows, rejectedRows, droppedRows };
  if (reason) result.reason = reason;
  return result;
}

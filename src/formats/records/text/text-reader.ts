import { Charset } from '../../bytes/charset.js';
import type { Content } from '../../bytes/content.js';
import { MAX_RECORD_BYTES } from '../../bytes/limits.js';
import { Halt } from '../../bytes/problems.js';
import { type Ending, TextWindow } from '../../bytes/window.js';
import type { Settings } from '../options/settings.js';
import type { RecordHandler } from '../output/record-handler.js';
import type { Notation } from '../values/raw.js';
import { CsvFramer } from './csv-framer.js';
import { detectDayFirst, hasDayAndMonth } from './day-order.js';
import { detectDecimalMark } from './decimal-mark.js';
import { type Frame, type Framer, UNENDED_LINE } from './framing.js';
import { JsonFramer } from './json-framer.js';
import { LineFramer } from './line-framer.js';
import { HEAD_BYTES, type TextState } from './sniff.js';

const WINDOW_BYTES = 2 ** 19;
const SHOWN_OF_OVERLONG = 4096;
const LIMIT = `the limit of ${MAX_RECORD_BYTES >> 20} MiB`;

export interface ReadPosition {
  offset: number;
  line: number;
  state: TextState;
}

/** Lets the vectorised path take runs of lines, which the reader then skips. */
export interface FastPath {
  /** Takes whole lines from `at` on, at most up to the one that reaches `stopAt`. `line` is the number of the first. */
  take(window: TextWindow, bytes: Buffer, at: number, stopAt: number, line: number): { end: number; lines: number };
  /** Reports that the exact path has made a row at this offset, so that later lines are not ordered before it. */
  sawRow(offset: number): void;
}

/** The exact path for text. It reads record by record, and keeps a position from which a later batch can resume. */
export class TextReader {
  readonly charset: Charset;
  readonly notation: Notation;
  /** A remark for the file's receipt. */
  remark?: string;
  private readonly framer: Framer;
  private readonly firstOffset: number;
  private dayOrderSought = false;

  constructor(
    readonly content: Content,
    readonly ending: Ending,
    readonly position: ReadPosition,
    private readonly settings: Settings,
    private readonly handler: RecordHandler,
  ) {
    const { state } = position;
    this.firstOffset = position.offset;
    this.charset = new Charset(state.encoding, state.fellBack);
    this.notation = {
      textual: state.csv !== undefined,
      decimalMark: settings.decimalSeparator ?? state.decimalMark,
      markIsGiven: settings.decimalSeparator !== undefined,
      commaLists: state.csv?.sep === ',',
      dayFirst: state.dayFirst,
    };
    if (state.csv) this.framer = new CsvFramer(state.csv, this.charset, settings);
    else if (state.format === 'json') this.framer = new JsonFramer(state, this.charset, settings.multiLine !== false);
    else
      this.framer = new LineFramer(settings.declared?.length === 1 ? settings.declared[0].name : 'value', this.charset);
  }

  /** Detects a CSV file's decimal mark, which both paths must know before the first record. */
  async seekDecimalMark(): Promise<void> {
    const { offset, state } = this.position;
    if (!state.csv || this.notation.decimalMark) return;
    const head = await this.content.read(offset, Math.min(offset + HEAD_BYTES, this.content.end));
    // A short unfinished last line is left out, because half a number could show the wrong mark.
    const lines = this.charset
      .view(head)
      .replace(/[^\r\n]{1,40}$/, this.ending === 'open' || head.length === HEAD_BYTES ? '' : '$&');
    this.notation.decimalMark = state.decimalMark = detectDecimalMark(lines, state.csv.sep);
  }

  /** Reads to the end, or to the first record boundary from `stopOffset` on. A Halt says why it stopped sooner. */
  async read(stopOffset: number, fastPath?: FastPath): Promise<Halt | undefined> {
    const { content, position, charset } = this;
    let halt: Halt | undefined;
    for (let length = WINDOW_BYTES; !halt && position.offset < Math.min(content.end, stopOffset);) {
      const start = position.offset;
      const end = Math.min(start + length, content.end);
      const bytes = await content.read(start, end);
      if (bytes.length < end - start) return new Halt('unsettled', 'The file became shorter while it was read');
      const window = new TextWindow(charset.view(bytes), end < content.end ? 'more' : this.ending);
      const short = await this.readWindow(window, bytes, (stopOffset - start) / charset.unitBytes, fastPath);
      Object.assign(position.state, charset.state);
      if (position.offset > start) length = WINDOW_BYTES;
      else if (bytes.length > MAX_RECORD_BYTES) halt = this.refuseOverlong(window);
      else if (window.ending === 'more') length = Math.min(length * 4, MAX_RECORD_BYTES + 2);
      else if (short) halt = new Halt(short.outcome, `Line ${position.line + 1} ${short.reason}`);
      else halt = new Halt('waiting', 'The file ends in the middle of a character');
      if (end < content.end) await this.handler.output.flushAndYield();
    }
    return halt;
  }

  /** Reads the records in one window. If the window ends inside one, the returned `short` frame says why. */
  private async readWindow(
    window: TextWindow,
    bytes: Buffer,
    stopAt: number,
    fastPath?: FastPath,
  ): Promise<(Frame & { kind: 'short' }) | undefined> {
    const { position, handler, framer } = this;
    const { state, offset } = position;
    const { text } = window;
    let dayOrderChecked = this.dayOrderSought || this.notation.dayFirst !== undefined;
    let at = 0;
    try {
      while (at < text.length) {
        const mark = text[at];
        const atLineEnd = mark === '\n' || mark === '\r';
        if (state.after === 'cr') {
          state.after = undefined;
          if (mark === '\n') at++;
          continue;
        }
        if (atLineEnd && (state.after || !framer.keepsEmptyLines)) {
          if (!state.after) position.line++;
          at = window.nextLine(at);
          state.after = mark === '\r' && text[at - 1] === '\r' && at === text.length ? 'cr' : undefined;
          continue;
        }
        if (at >= stopAt) break;
        if (state.after === 'overlong') {
          at = window.lineEnd(at);
          continue;
        }
        if (
          fastPath &&
          !state.after &&
          !state.inArray &&
          position.line >= (state.csv?.unitsLine ?? state.csv?.headerLines ?? 0)
        ) {
          const { end, lines } = fastPath.take(window, bytes, at, stopAt, position.line + 1);
          if (lines > 0) {
            position.line += lines;
            at = end;
            if (text[end - 1] !== '\n') state.after = framer.endsWithLine ? 'cut' : 'record';
            continue;
          }
        }

        const frame = state.after === 'cut' ? this.continued(window, at) : framer.frame(window, at, position.line + 1);
        if (frame.kind === 'short') return frame;
        const unended = frame.end === text.length && (framer.endsWithLine || frame.kind === 'bad');
        if (frame.kind === 'filler') {
          if (framer.endsWithLine && !state.after) this.count(window, at, frame.end, unended);
        } else {
          if (!dayOrderChecked) {
            dayOrderChecked = true;
            if (hasDayAndMonth(text)) await this.seekDayOrder();
          }
          const line = state.after === 'cut' ? position.line : position.line + 1;
          const shown = (): string => this.charset.show(text.slice(frame.start, frame.end));
          const isRow =
            frame.kind === 'bad'
              ? handler.malformed(line, shown(), frame.reason)
              : handler.record(line, frame.record, this.notation, shown, frame.end - frame.start);
          if (isRow) fastPath?.sawRow(offset + at);
          if (state.after !== 'cut') this.count(window, frame.start, frame.end, unended);
        }
        at = frame.end;
        if (handler.output.shouldYield()) await handler.output.flushAndYield();
      }
      return undefined;
    } finally {
      position.offset = offset + at * this.charset.unitBytes;
    }
  }

  /** Advances the line count past a record. Records that share a line count as one each, to keep numbers unique. */
  private count(window: TextWindow, start: number, end: number, unended: boolean): void {
    const { position } = this;
    let breaks = 0;
    for (let at = window.lineEnd(start); at < end; at = window.lineEnd(window.nextLine(at))) breaks++;
    // The next JSON record may start on the line on which this one ends, and then gets its number.
    const leavesLastLine = breaks > 0 && !this.framer.endsWithLine && !unended;
    position.line += leavesLastLine ? breaks : breaks + 1;
    position.state.after = unended && !position.state.inArray ? 'cut' : leavesLastLine ? undefined : 'record';
  }

  /** Frames text that was appended to a line after that line had been taken as whole. */
  private continued(window: TextWindow, start: number): Frame {
    const end = window.lineEnd(start);
    if (end === window.text.length && !window.closed) return UNENDED_LINE;
    if (window.text.slice(start, end).trim() === '') return { kind: 'filler', end };
    const reason = `Line ${this.position.line} was continued after it had been taken as whole; settleTime: never waits for each line end`;
    this.remark = reason;
    return { kind: 'bad', start, end, reason };
  }

  private refuseOverlong(window: TextWindow): Halt | undefined {
    const { position, charset } = this;
    const lineEnd = window.lineEnd(0);
    const oneLine = lineEnd === window.text.length;
    // The end of this record could be found only by parsing all of it, so the file fails here.
    if (position.state.format === 'json' && (position.state.inArray || !oneLine)) {
      return new Halt('failed', `The record on line ${position.line + 1} is longer than ${LIMIT}`);
    }
    const reason = oneLine
      ? `The line is longer than ${LIMIT}`
      : `Malformed CSV: a quote is not closed within ${LIMIT}`;
    const shown = charset.show(window.text.slice(0, oneLine ? SHOWN_OF_OVERLONG : lineEnd));
    this.handler.reject(++position.line, shown, reason);
    position.offset += lineEnd * charset.unitBytes;
    position.state.after = 'overlong';
    return undefined;
  }

  private async seekDayOrder(): Promise<void> {
    this.dayOrderSought = true;
    if (this.settings.times.hasPatterns) return;
    const dayFirst = await detectDayFirst(this.content, this.firstOffset, this.charset);
    this.notation.dayFirst = this.position.state.dayFirst = dayFirst;
  }
}

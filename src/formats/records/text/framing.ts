/** What the formats share for finding records in a piece of a file. */
import type { RawObject } from '../values/raw.js';

/**
 * What lies beyond a window:
 *
 * - `more`: bytes that can be read now.
 * - `open`: nothing, but the file may be in the middle of a write.
 * - `settled`: nothing, and the file has been quiet.
 * - `final`: nothing ever, as at the end of a whole gzip file.
 */
export type Ending = 'more' | 'open' | 'settled' | 'final';

/** A piece of a file, in the view of its Charset. */
export class Window {
  private feed = -1;
  private carriageReturn = -1;
  private hasCarriageReturn?: boolean;
  private searchedFrom = 0;

  constructor(
    readonly text: string,
    readonly ending: Ending,
  ) {}

  /** Whether text that reaches the end may be taken as whole. */
  get closed(): boolean {
    return this.ending === 'settled' || this.ending === 'final';
  }

  /** The position of the next CR or LF, or the length. It is remembered, as one line can hold a million records. */
  lineEnd(from: number): number {
    if (from < this.searchedFrom) this.feed = this.carriageReturn = -1;
    this.searchedFrom = from;
    if (this.feed < from) this.feed = this.find('\n', from);
    if (!(this.hasCarriageReturn ??= this.text.includes('\r'))) return this.feed;
    if (this.carriageReturn < from) this.carriageReturn = this.find('\r', from);
    return Math.min(this.feed, this.carriageReturn);
  }

  /** The start of the line after a line end. */
  nextLine(lineEnd: number): number {
    return lineEnd + (this.text.startsWith('\r\n', lineEnd) ? 2 : 1);
  }

  private find(mark: string, from: number): number {
    const at = this.text.indexOf(mark, from);
    return at < 0 ? this.text.length : at;
  }
}

/** What starts at a position. `end` is before the line end that follows. */
export type Frame =
  | { kind: 'record'; start: number; end: number; record: RawObject }
  | { kind: 'bad'; start: number; end: number; reason: string }
  /** No record, such as a header, a blank row or the commas of an array. */
  | { kind: 'filler'; end: number }
  /** The window ends too early to tell. */
  | { kind: 'short'; outcome: 'unsettled' | 'waiting'; reason: string };

export interface Framer {
  /** Whether a record ends only with its line, so that more of that line would change it. */
  readonly endsWithLine: boolean;
  readonly keepsEmptyLines?: boolean;
  /** `line` is the number that a record here would get. */
  frame(window: Window, at: number, line: number): Frame;
}

export const UNENDED_LINE: Frame = {
  kind: 'short',
  outcome: 'unsettled',
  reason: 'has no line end yet, so it may still be written to',
};

export function isBlank(code: number): boolean {
  return code === 32 || code === 9;
}

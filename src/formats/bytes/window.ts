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
export class TextWindow {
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

export function isBlank(code: number): boolean {
  return code === 32 || code === 9;
}

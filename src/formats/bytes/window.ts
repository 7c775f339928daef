/**
 * What follows the end of a window:
 *
 * - `more`: bytes that can be read at once.
 * - `open`: nothing yet, but a writer may be in the middle of a record.
 * - `settled`: nothing yet, and the file has not changed for `settleTime`.
 * - `final`: nothing, ever, as at the end of a complete gzip file.
 */
export type Ending = 'more' | 'open' | 'settled' | 'final';

/** A piece of a file in which lines are found. Its text is a view (see `Charset`), which has not been decoded yet. */
export class TextWindow {
  private feed = -1;
  private carriageReturn = -1;
  private hasCarriageReturn?: boolean;
  private searchedFrom = 0;

  constructor(
    readonly text: string,
    readonly ending: Ending,
  ) {}

  /** True if a record that reaches the end of the window counts as whole. */
  get closed(): boolean {
    return this.ending === 'settled' || this.ending === 'final';
  }

  /**
   * Returns the position of the next CR or LF, or else the text's length. The search is cached, because one line can
   * hold a million records.
   */
  lineEnd(from: number): number {
    if (from < this.searchedFrom) this.feed = this.carriageReturn = -1;
    this.searchedFrom = from;
    if (this.feed < from) this.feed = this.find('\n', from);
    if (!(this.hasCarriageReturn ??= this.text.includes('\r'))) return this.feed;
    if (this.carriageReturn < from) this.carriageReturn = this.find('\r', from);
    return Math.min(this.feed, this.carriageReturn);
  }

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

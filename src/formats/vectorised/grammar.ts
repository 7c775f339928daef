import type { DuckSql } from '../../relation/relation.js';
import type { Tag } from './tag-lines.js';

/** A kind of line that the vectorised path can vouch for, and how DuckDB reads files of such lines. */
export interface Grammar {
  /** Sticky. Matches one line in a view of one character for each byte, with its line end or up to the text's end. */
  line: RegExp;
  lineEnd: '\n' | '\r\n';
  /** The fields that such lines may have and the schema drops. */
  ignored: readonly string[];
  /** Equal for grammars whose lines can be joined in one file. */
  key: string;
  /** For JSON, the key that each of the schema's columns has in such lines. */
  keys?: readonly string[];
  tag: Tag;
  /** The schema's own columns, and after them the two values of `tag` if the lines are `tagged`. */
  select(files: DuckSql, options: { tagged: boolean; skipLines: number }): { columns: DuckSql[]; from: DuckSql };
}

/** No line is longer, which lets DuckDB work with small buffers. */
export const MAX_TIDY_LINE_BYTES = 2 ** 20;
/** A line that fails costs the square of this. */
export const MAX_VECTORISED_FIELDS = 500;

/** Text as it appears in the view of a UTF-8 file. */
export function inView(text: string): string {
  return Buffer.from(text).toString('latin1');
}

/** Counts the lines that match from `at` on, until one ends at or past `stopAt`. */
export function matchLines(line: RegExp, text: string, at: number, stopAt: number): { end: number; lines: number } {
  const last = Math.min(stopAt, text.length);
  let [end, lines] = [at, 0];
  line.lastIndex = at;
  try {
    for (; end < last && line.test(text); lines++) end = line.lastIndex;
  } catch {
    // The line is too intricate for the engine of regular expressions, so it is not vouched for.
  }
  return { end, lines };
}

import { isBlank, type Window } from '../records/text/framing.js';
import { Misfit } from './problems.js';

export const OPEN_QUOTE = new Misfit('Malformed CSV: a quote is never closed');
const STRAY_QUOTE = new Misfit('Malformed CSV: there is more text after a closing quote');

/**
 * The cells of one record, without their quotes and the blanks around them. A quote inside quotes is doubled; where
 * that makes no sense of the record, it may follow a backslash, as Spark writes it.
 */
export function splitCells(record: string, sep: string, quote: string): string[] | Misfit {
  if (!quote || !record.includes(quote)) return record.split(sep).map(trimBlanks);
  const cells = splitQuoted(record, sep, quote, false);
  if (!(cells instanceof Misfit) || !record.includes(`\\${quote}`)) return cells;
  const escaped = splitQuoted(record, sep, quote, true);
  return escaped instanceof Misfit ? cells : escaped;
}

/** The end of a record whose quotes hold line ends; -1 if a quote stays open. It looks no further than `maxCells`. */
export function endOfQuoted(window: Window, start: number, sep: string, quote: string, maxCells: number): number {
  const { text } = window;
  for (let at = start, cells = 1; ; cells++) {
    while (isBlank(text.charCodeAt(at)) && !text.startsWith(sep, at)) at++;
    if (text[at] === quote) at = closeAfterDoubling(text, at, quote);
    if (at < 0) return -1;
    const lineEnd = window.lineEnd(at);
    const next = text.slice(at, lineEnd).indexOf(sep);
    if (next < 0 || cells >= maxCells) return lineEnd;
    at += next + sep.length;
  }
}

function splitQuoted(record: string, sep: string, quote: string, backslashes: boolean): string[] | Misfit {
  const cells: string[] = [];
  const pastBlanks = (from: number): number => {
    while (isBlank(record.charCodeAt(from)) && !record.startsWith(sep, from)) from++;
    return from;
  };
  for (let at = 0; ; at += sep.length) {
    const start = pastBlanks(at);
    if (record[start] === quote) {
      const close = backslashes
        ? closeAfterBackslashes(record, start, quote)
        : closeAfterDoubling(record, start, quote);
      if (close < 0) return OPEN_QUOTE;
      const inside = record.slice(start + 1, close);
      cells.push(
        backslashes
          ? inside.replace(/\\([^])/g, (pair, next: string) => (next === quote || next === '\\' ? next : pair))
          : inside.replaceAll(quote + quote, () => quote),
      );
      at = pastBlanks(close + 1);
      if (at < record.length && !record.startsWith(sep, at)) return STRAY_QUOTE;
    } else {
      const next = record.indexOf(sep, start);
      at = next < 0 ? record.length : next;
      cells.push(trimBlanks(record.slice(start, at)));
    }
    if (at >= record.length) return cells;
  }
}

/** The position of the quote that closes the one at `open`, or -1. */
function closeAfterDoubling(text: string, open: number, quote: string): number {
  let at = text.indexOf(quote, open + 1);
  while (at >= 0 && text[at + 1] === quote) at = text.indexOf(quote, at + 2);
  return at;
}

function closeAfterBackslashes(text: string, open: number, quote: string): number {
  for (let at = open + 1; at < text.length; at++) {
    if (text[at] === quote) return at;
    if (text[at] === '\\') at++;
  }
  return -1;
}

function trimBlanks(cell: string): string {
  let [start, end] = [0, cell.length];
  while (start < end && isBlank(cell.charCodeAt(start))) start++;
  while (start < end && isBlank(cell.charCodeAt(end - 1))) end--;
  return end - start === cell.length ? cell : cell.slice(start, end);
}

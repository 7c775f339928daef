/** Splits the first rows of a CSV file, and chooses the separator that gives the most regular table. */
import type { Charset } from '../../bytes/charset.js';
import { endOfQuoted, OPEN_QUOTE, splitCells } from '../../bytes/csv-cells.js';
import { MAX_COLUMNS } from '../../bytes/limits.js';
import { BadRecord } from '../../bytes/problems.js';
import type { TextWindow } from '../../bytes/window.js';
import type { Settings } from '../options/settings.js';
import type { Members } from '../schema/slots.js';

export interface SampleRow {
  line: number;
  lastLine: number;
  /** The row's bytes before decoding, as a view (see `Charset`). */
  view: string;
  cells: string[];
  /** The number of cells up to the last one that is not empty. */
  width: number;
}

export interface Sample {
  sep: string;
  /** The rows that are not empty. */
  rows: SampleRow[];
  /** The most common number of cells in a row. `agreeing` counts the rows that have it. */
  cellCount: number;
  agreeing: number;
  /** This is 1 if the file starts with Excel's `sep=;` line, and otherwise 0. */
  hintLines: number;
}

/** In a tie the earlier separator wins. The comma comes late, because it also occurs in numbers and sentences. */
const SEPARATORS = ['\t', ';', ',', '|'];
const SAMPLE_ROWS = 60;

export function sampleCsv(window: TextWindow, charset: Charset, { sep, quote }: Settings, known: Members): Sample {
  const hinted = /^"?sep=(.)"?[\r\n]/i.exec(window.text)?.[1];
  const given = sep ?? hinted;
  const head = window.text.slice(0, 8192);
  const present = SEPARATORS.filter((each) => head.includes(each));
  const candidates = given ? [given] : present.length > 0 ? present : [','];
  const samples = candidates.map((each) => sampleWith(window, charset, each, quote, hinted ? 1 : 0));
  const namesColumns = ({ cells }: SampleRow): boolean =>
    cells.slice(0, 20).filter((cell) => known.find(cell)).length > 1;
  const score = ({ rows, cellCount, agreeing }: Sample): number =>
    cellCount < 2 ? 0 : agreeing + (samples.length > 1 && rows.slice(0, 10).some(namesColumns) ? SAMPLE_ROWS : 0);
  const best = samples.reduce((a, b) => (score(b) > score(a) ? b : a));
  return given || score(best) > 0 ? best : sampleWith(window, charset, ',', quote, 0);
}

function sampleWith(window: TextWindow, charset: Charset, sep: string, quote: string, hintLines: number): Sample {
  const rows: SampleRow[] = [];
  const counts = new Map<number, number>();
  const { text } = window;
  for (let at = 0, line = 1, broken = 0; at < text.length && Math.max(rows.length, broken) < SAMPLE_ROWS; line++) {
    let end = window.lineEnd(at);
    if (end === text.length && !window.closed) break;
    const [first, start] = [line, at];
    let cells = splitCells(charset.show(text.slice(at, end)), sep, quote);
    const whole = cells === OPEN_QUOTE ? endOfQuoted(window, at, sep, quote, MAX_COLUMNS) : -1;
    if (whole >= 0) {
      cells = splitCells(charset.show(text.slice(at, whole)), sep, quote);
      for (; !(cells instanceof BadRecord) && end < whole; line++) end = window.lineEnd(window.nextLine(end));
    }
    at = window.nextLine(end);
    if (cells instanceof BadRecord) broken++;
    if (cells instanceof BadRecord || first <= hintLines) continue;
    const width = cells.findLastIndex((cell) => cell !== '') + 1;
    if (width === 0) continue;
    rows.push({ line: first, lastLine: line, view: text.slice(start, end), cells, width });
    counts.set(cells.length, (counts.get(cells.length) ?? 0) + 1);
  }
  if (rows[0]?.cells.length > 1) counts.delete(1);
  // In a tie the wider rows are taken for the table, and the narrower ones for its title.
  const [cellCount, agreeing] = [...counts].sort((a, b) => b[1] - a[1] || b[0] - a[0])[0] ?? [0, 0];
  return { sep, rows, cellCount, agreeing, hintLines };
}

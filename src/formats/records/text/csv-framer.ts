import type { Charset } from '../../bytes/charset.js';
import { endOfQuoted, OPEN_QUOTE, splitCells } from '../../bytes/csv-cells.js';
import { BadRecord } from '../../bytes/problems.js';
import type { TextWindow } from '../../bytes/window.js';
import type { Settings } from '../options/settings.js';
import { RawObject } from '../values/raw.js';
import type { CsvLayout } from './csv-layout.js';
import { type Frame, type Framer, UNENDED_LINE } from './framing.js';

const UNCLOSED: Frame = { kind: 'short', outcome: 'unsettled', reason: 'opens a quote that is not closed yet' };
const TOTAL = /^(?:(?:grand |sub-?)?totals?|sum|summe|gesamt):?$/i;
/** Matches the NULs that a power cut leaves, DOS's end-of-file mark, and the byte order marks of concatenated files. */
// eslint-disable-next-line no-control-regex
const LEADING_JUNK = /^[\0\x1a\ufeff]+/;

export class CsvFramer implements Framer {
  readonly endsWithLine = true;
  private readonly keys: readonly string[];

  constructor(
    private readonly layout: CsvLayout,
    private readonly charset: Charset,
    private readonly settings: Settings,
  ) {
    this.keys = layout.columns;
  }

  frame(window: TextWindow, start: number, line: number): Frame {
    const { sep, headerLines, unitsLine } = this.layout;
    const { quote, multiLine } = this.settings;
    const { text } = window;
    const lineEnd = window.lineEnd(start);
    if (lineEnd === text.length && !window.closed) return UNENDED_LINE;
    if (line <= headerLines) return { kind: 'filler', end: lineEnd };
    const bad = ({ reason }: BadRecord): Frame => ({ kind: 'bad', start, end: lineEnd, reason });
    if (line === unitsLine) return bad(new BadRecord('The row holds the units of the columns, not values'));
    const cellsTo = (end: number): string[] | BadRecord => {
      const record = this.charset.decode(text.slice(start, end));
      return record instanceof BadRecord ? record : splitCells(record.replace(LEADING_JUNK, ''), sep, quote);
    };

    let end = lineEnd;
    let cells = cellsTo(end);
    if (cells === OPEN_QUOTE && multiLine !== false) {
      end = endOfQuoted(window, start, sep, quote, this.keys.length);
      if ((end < 0 || end === text.length) && !window.closed) return UNCLOSED;
      cells = end < 0 ? OPEN_QUOTE : cellsTo(end);
      // A stray quote must not swallow the lines after it, so lines are joined only if they make a valid record.
      if (cells instanceof BadRecord || this.ragged(cells)) return bad(OPEN_QUOTE);
    }
    if (cells instanceof BadRecord) return bad(cells);
    if (cells.every((cell) => cell === '') || this.repeatsHeader(cells)) return { kind: 'filler', end };
    const ragged = this.ragged(cells);
    if (ragged) return bad(ragged);
    if (this.layout.numbered && TOTAL.test(cells[0])) return bad(new BadRecord('The row holds totals, not a record'));
    return { kind: 'record', start, end, record: this.record(cells) };
  }

  /** Refuses a row with too few or too many cells. Empty cells past the last column are allowed. */
  private ragged(cells: readonly string[]): BadRecord | undefined {
    const { length } = this.keys;
    if (cells.length >= length && cells.findLastIndex((cell) => cell !== '') < length) return undefined;
    const against = this.layout.header ? 'the header has' : 'the file has no header and should have';
    return new BadRecord(`Malformed CSV: the row has ${cells.length} fields, but ${against} ${length}`);
  }

  /** Loggers write their header again when they restart. */
  private repeatsHeader(cells: readonly string[]): boolean {
    const { header } = this.layout;
    return header !== undefined && header.length > 1 && header.every((name, i) => name === cells[i]);
  }

  private record(cells: readonly string[]): RawObject {
    const { nullValue } = this.settings;
    const values = this.keys.map((_, i) => (cells[i] === '' || cells[i] === nullValue ? null : cells[i]));
    return new RawObject(this.keys, values);
  }
}

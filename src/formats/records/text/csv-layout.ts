import type { Charset } from '../../bytes/charset.js';
import { MAX_COLUMNS, MAX_NAME_LENGTH } from '../../bytes/limits.js';
import { BadRecord, Halt } from '../../bytes/problems.js';
import type { Settings } from '../options/settings.js';
import { copyString, matchName } from '../schema/names.js';
import type { Members } from '../schema/slots.js';
import { findHeader, holdsUnits, looksTyped } from './csv-header.js';
import type { Sample } from './csv-sample.js';

/** How one CSV file is laid out. This is stored in the file's cursor, so its keys must not change. */
export interface CsvLayout {
  sep: string;
  /** The key under which each column's cells are matched to the schema. */
  columns: string[];
  /** The header's cells as they were written, if the file has a header. */
  header?: string[];
  /** The number of lines up to and including the header. */
  headerLines: number;
  titleLines?: number;
  unitsLine?: number;
  /** True if the first column holds numbers or dates, so that a word such as "Total" there marks a row of totals. */
  numbered?: boolean;
}

/** Finds a file's header and columns from its first rows. `known` holds the stream's columns from before this batch. */
export function layoutOf(sample: Sample, charset: Charset, settings: Settings, known: Members): CsvLayout {
  const { sep, rows, cellCount, hintLines } = sample;
  const index = findHeader(sample, settings, known);
  const declared =
    settings.declared && known.list.flatMap(({ name, slot }) => (slot.typeSource === 'declared' ? name : []));
  const data = rows.slice(index + 1);
  const layout: CsvLayout = { sep, columns: [], headerLines: rows[index]?.lastLine ?? hintLines };
  if (index < 0) {
    if (!declared && cellCount > MAX_COLUMNS) throw tooWide(cellCount);
    layout.columns = declared ?? Array.from({ length: cellCount }, (_, i) => `_c${i}`);
  } else {
    const { cells, view } = rows[index];
    const header = charset.decode(view);
    if (header instanceof BadRecord) throw new Halt('failed', `The header cannot be read. ${header.reason}`);
    // A column without a name counts only if it has values, since many writers end each row with a separator.
    const width = Math.max(rows[index].width, ...data.map((row) => (row.width <= cells.length ? row.width : 0)));
    if (width > MAX_COLUMNS) throw tooWide(width);
    if (cells.some((cell) => cell.length > MAX_NAME_LENGTH)) {
      throw new Halt('failed', `A name in the header is longer than the limit of ${MAX_NAME_LENGTH} characters`);
    }
    layout.header = cells.slice(0, width).map(copyString);
    const byPosition = declared?.length === width && layout.header.every((name) => !known.find(name));
    layout.columns = byPosition ? declared : distinct(layout.header.map((name, i) => name || `_c${i}`));
    if (rows[index].line > 1) layout.titleLines = rows[index].line - 1;
    if (holdsUnits(data)) layout.unitsLine = data.shift()?.line;
  }

  const first = known.find(layout.columns[0])?.slot.leaf;
  if (first ? first.kind !== 'string' : data.length > 0 && looksTyped(data[0].cells[0])) layout.numbered = true;
  return layout;
}

function tooWide(columns: number): Halt {
  return new Halt('failed', `The file has ${columns} columns, more than the limit of ${MAX_COLUMNS}`);
}

/** Makes names distinct by numbering those that repeat: value, value_2. */
function distinct(names: readonly string[]): string[] {
  const uses = new Map<string, number>();
  return names.map((name) => {
    let [free, count] = [name, uses.get(matchName(name)) ?? 1];
    while (uses.has(matchName(free))) free = `${name}_${++count}`;
    uses.set(matchName(free), 1).set(matchName(name), count);
    return free;
  });
}

/** Tells a CSV file's header from its title and values. A skipped line is lost, so in doubt none is skipped. */
import type { Settings } from '../options/settings.js';
import type { Members } from '../schema/slots.js';
import type { Sample, SampleRow } from './csv-sample.js';

const UNIT =
  /^(?:[[(].{1,20}[\])]|[-%°]|°\s?[CF]|deg\s?[CF]?|%\s?RH|[kMmµuhc]?(?:m|g|s|V|A|W|Wh|Pa|Hz|bar|l|L)(?:\/[a-z]\w?[²³]?)?|ppm|ppb|dBm?|rpm|lux|K|TS|RN|UTC|EUR|USD)$/;

/** Tells whether a cell looks like a number, a boolean, a date or a time, rather than a name. */
export function looksTyped(cell: string): boolean {
  return /^(?:[-+−(]?[.,]?\d[\d\s.,:/TZeE+)-]*|true|false|\d{4}-\d\d-\d\d[ T]\d.*|\d\d?[ -][a-z]{3,9}[ -]\d{4}.*)$/i.test(
    cell.slice(0, 64),
  );
}

const isText = ({ cells }: SampleRow): boolean => !cells.some(looksTyped);
const filled = ({ cells }: SampleRow): number => cells.filter(Boolean).length;

/** Returns the position of the header among the sample's rows, or -1. `known` holds the stream's columns so far. */
export function findHeader(sample: Sample, { header, declared }: Settings, known: Members): number {
  const { rows, cellCount } = sample;
  if (header === false) return -1;
  const namesIn = ({ cells }: SampleRow): number => cells.filter((cell) => cell !== '' && known.find(cell)).length;
  const named = rows.findIndex(
    (row, i) => isText(row) && namesIn(row) >= Math.max(2, filled(row) / 2) && followsTitle(rows, i),
  );
  if (named >= 0) return named;
  const firstToStandOut = rows.findIndex((_, i) => standsOut(rows, i, cellCount));
  const titled = Math.max(0, firstToStandOut);
  if (header) return titled;

  const candidate = rows[titled];
  // With a declared schema, a row that names none of its columns is read as values, and rejected if it does not fit.
  if (declared) return isText(candidate) && namesIn(candidate) > 0 ? titled : -1;
  return isText(candidate) || namesNumbers(candidate, rows.slice(titled + 1, titled + 6)) ? titled : -1;
}

/** Tells whether a row looks like a header, without regard to the stream's columns. */
function standsOut(rows: readonly SampleRow[], index: number, cellCount: number): boolean {
  const [row, next] = [rows[index], rows[index + 1]];
  if (!isText(row) || filled(row) < 2 || row.cells.length < cellCount - 1 || !followsTitle(rows, index)) return false;
  if (!next) return index === 0;
  // A row of words above a fuller row of words names groups of columns, and the fuller row is the header.
  if (filled(next) > filled(row) && isText(next) && rows[index + 2] && !isText(rows[index + 2])) return false;
  return (
    rows.slice(index + 1).some((each) => !isText(each)) || rows.slice(0, index).every(({ cells }) => cells.length === 1)
  );
}

/** Tells whether all the rows above this one look like a title, so that none of them could be a record. */
function followsTitle(rows: readonly SampleRow[], index: number): boolean {
  const header = rows[index];
  const above = rows.slice(0, index);
  const setApart = index > 0 && header.line > rows[index - 1].lastLine + 1;
  return above.every((row) => {
    if (row.cells.length === 1) return true;
    // A title may include details such as "Exported,2026-04-01".
    const isDetail =
      filled(row) <= 2 && !looksTyped(row.cells[0]) && (setApart || row.cells.length < header.cells.length);
    return isDetail || (isText(row) && filled(row) < filled(header));
  });
}

/** Recognises a header that holds numbers, such as `station,2025,2026,mean`, by a word that stands above numbers. */
function namesNumbers({ cells }: SampleRow, below: readonly SampleRow[]): boolean {
  if (below.length === 0 || !cells.every(Boolean) || looksTyped(cells[0])) return false;
  return cells.some((cell, i) => !looksTyped(cell) && below.every((row) => looksTyped(row.cells[i] ?? '')));
}

/** Tells whether the first row under a header holds units, such as °C. */
export function holdsUnits([first, second]: readonly SampleRow[]): boolean {
  return (
    second !== undefined &&
    first.cells.every((cell) => cell === '' || UNIT.test(cell)) &&
    first.cells.some((cell, i) => cell !== '' && looksTyped(second.cells[i] ?? ''))
  );
}

/** Tells whether the rows look like a table of one column, rather than prose. */
export function isOneColumn({ rows }: Sample, known: Members): boolean {
  return known.find(rows[0].cells[0]) !== undefined || rows.slice(1, 5).some(({ cells }) => looksTyped(cells[0]));
}

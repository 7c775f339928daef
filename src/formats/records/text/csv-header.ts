/** Tells a CSV file's header from its title and its values. What is skipped is in no row, so doubt skips nothing. */
import type { Settings } from '../../settings.js';
import type { Members } from '../schema/slots.js';
import type { Sample, SampleRow } from './csv-sample.js';

const UNIT =
  /^(?:[[(].{1,20}[\])]|[-%°]|°\s?[CF]|deg\s?[CF]?|%\s?RH|[kMmµuhc]?(?:m|g|s|V|A|W|Wh|Pa|Hz|bar|l|L)(?:\/[a-z]\w?[²³]?)?|ppm|ppb|dBm?|rpm|lux|K|TS|RN|UTC|EUR|USD)$/;

/** Numbers, dates and times, as opposed to names. */
export function looksTyped(cell: string): boolean {
  return /^(?:[-+−(]?[.,]?\d[\d\s.,:/TZeE+)-]*|true|false|\d{4}-\d\d-\d\d[ T]\d.*|\d\d?[ -][a-z]{3,9}[ -]\d{4}.*)$/i.test(
    cell.slice(0, 64),
  );
}

const isText = ({ cells }: SampleRow): boolean => !cells.some(looksTyped);
const filled = ({ cells }: SampleRow): number => cells.filter(Boolean).length;

/** The position of the header among the rows, or -1. `known` has the columns that the stream has already. */
export function findHeader(sample: Sample, { header, declared }: Settings, known: Members): number {
  const { rows, cellCount } = sample;
  if (header === false) return -1;
  const namesIn = ({ cells }: SampleRow): number => cells.filter((cell) => cell !== '' && known.find(cell)).length;
  const named = rows.findIndex(
    (row, i) => isText(row) && namesIn(row) >= Math.max(2, filled(row) / 2) && followsTitle(rows, i),
  );
  if (named >= 0) return named;
  const titled = Math.max(
    0,
    rows.findIndex((_, i) => standsOut(rows, i, cellCount)),
  );
  if (header) return titled;

  const candidate = rows[titled];
  // Under a schema, a row that names none of its columns is read as values, and is rejected if it is not.
  if (declared) return isText(candidate) && namesIn(candidate) > 0 ? titled : -1;
  return isText(candidate) || namesNumbers(candidate, rows.slice(titled + 1, titled + 6)) ? titled : -1;
}

/** Whether the row is a header by its looks alone. */
function standsOut(rows: readonly SampleRow[], index: number, cellCount: number): boolean {
  const [row, next] = [rows[index], rows[index + 1]];
  if (!isText(row) || filled(row) < 2 || row.cells.length < cellCount - 1 || !followsTitle(rows, index)) return false;
  if (!next) return index === 0;
  // The names of column groups stand above a fuller row of names.
  if (filled(next) > filled(row) && isText(next) && rows[index + 2] && !isText(rows[index + 2])) return false;
  return (
    rows.slice(index + 1).some((each) => !isText(each)) || rows.slice(0, index).every(({ cells }) => cells.length === 1)
  );
}

/** Whether none of the rows above one could be a record of its table. */
function followsTitle(rows: readonly SampleRow[], index: number): boolean {
  const header = rows[index];
  const above = rows.slice(0, index);
  const setApart = index > 0 && header.line > rows[index - 1].lastLine + 1;
  return above.every((row) => {
    if (row.cells.length === 1) return true;
    // Details such as "Exported,2026-04-01".
    const isDetail =
      filled(row) <= 2 && !looksTyped(row.cells[0]) && (setApart || row.cells.length < header.cells.length);
    return isDetail || (isText(row) && filled(row) < filled(header));
  });
}

/** For a header such as `station,2025,2026,mean`, in which a word stands above numbers. */
function namesNumbers({ cells }: SampleRow, below: readonly SampleRow[]): boolean {
  if (below.length === 0 || !cells.every(Boolean) || looksTyped(cells[0])) return false;
  return cells.some((cell, i) => !looksTyped(cell) && below.every((row) => looksTyped(row.cells[i] ?? '')));
}

/** Whether the first of the rows under a header holds units, such as °C. */
export function holdsUnits([first, second]: readonly SampleRow[]): boolean {
  return (
    second !== undefined &&
    first.cells.every((cell) => cell === '' || UNIT.test(cell)) &&
    first.cells.some((cell, i) => cell !== '' && looksTyped(second.cells[i] ?? ''))
  );
}

/** Whether the rows read as a table of one column, rather than as prose. */
export function isOneColumn({ rows }: Sample, known: Members): boolean {
  return known.find(rows[0].cells[0]) !== undefined || rows.slice(1, 5).some(({ cells }) => looksTyped(cells[0]));
}

/** What Delta forbids in a column's name unless the table maps its columns, and other blanks and control codes. */
const FORBIDDEN = /[\s,;{}()=\p{Cc}]+/u;

/** The column that a key or a header is given: `Temp (°C)` becomes `Temp_°C`. */
export function columnName(key: string): string {
  return key.normalize('NFC').split(FORBIDDEN).filter(Boolean).join('_') || '_';
}

/** Keys and columns match when this is equal. */
export function matchName(key: string): string {
  return columnName(key).toLowerCase();
}

/** A copy of a slice. The slice itself would keep all of the text that it was cut from in memory. */
export function copyString(text: string): string {
  return Buffer.from(text, 'utf16le').toString('utf16le');
}

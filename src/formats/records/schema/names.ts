/** Matches what Delta forbids in a column name without column mapping, and all other white space and control codes. */
const FORBIDDEN = /[\s,;{}()=\p{Cc}]+/u;

/** Returns the column name for a key or a header: `Temp (°C)` becomes `Temp_°C`. */
export function columnName(key: string): string {
  return key.normalize('NFC').split(FORBIDDEN).filter(Boolean).join('_') || '_';
}

/** Returns the form in which names are compared: a key belongs to a column if both have the same match name. */
export function matchName(key: string): string {
  return columnName(key).toLowerCase();
}

/** Copies a string. In V8, a slice keeps the whole string that it was cut from in memory. */
export function copyString(text: string): string {
  return Buffer.from(text, 'utf16le').toString('utf16le');
}

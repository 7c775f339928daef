import type { Schema } from '../../core/types.js';
import { type Row, valueToText } from '../../core/values.js';

/** Matches a cell that a spreadsheet would run as a formula. Some skip leading spaces, or accept full-width signs. */
const FORMULA = /^(?:[\t\r]|\s*[=+\-@＝＋－＠])/;
const PLAIN_NUMBER = /^[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?$/i;

export function csvHeader(schema: Schema): string {
  return schema.map(({ name }) => quote(escapeFormula(name))).join(',');
}

/** Null is an empty cell and empty text is `""`, as Spark writes them. */
export function csvRow(schema: Schema, row: Row): string {
  return schema
    .map(({ type }, i) => {
      const value = row[i];
      if (value === null) return '';
      const text = valueToText(type, value);
      return quote(type.kind === 'string' || type.kind === 'binary' ? escapeFormula(text) : text);
    })
    .join(',');
}

/** A leading apostrophe makes a spreadsheet show the text instead of running it. */
function escapeFormula(text: string): string {
  return FORMULA.test(text) && !PLAIN_NUMBER.test(text) ? `'${text}` : text;
}

function quote(text: string): string {
  return /^$|[",;\t\r\n]|^\s|\s$/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

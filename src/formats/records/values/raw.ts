/** A value as the input spelled it, before it has a type. A CSV cell is a string. */
export type Raw = null | boolean | string | RawNumber | RawObject | Raw[];

export type Present = Exclude<Raw, null>;

/** A JSON number with all its digits, or `NaN`, `Infinity` or `-Infinity`. */
export class RawNumber {
  constructor(readonly text: string) {}
}

/** Keys may repeat. The records of one CSV file share their `keys`. */
export class RawObject {
  constructor(
    readonly keys: readonly string[],
    readonly values: readonly Raw[],
  ) {}
}

/** How one file spells its values. */
export interface Notation {
  /** Whether every value is text, so that its looks alone tell its type. */
  textual: boolean;
  /** Absent while neither an option nor the file has shown it. */
  decimalMark?: '.' | ',';
  /** Whether an option has set it. A file with decimal commas can still hold a version 1.200, or volts as 3.321. */
  markIsGiven?: boolean;
  /** Whether `1,2` is as likely a list as a number, as it is in a file that commas separate. */
  commaLists?: boolean;
  /** The order in 03/04/2026. Absent while the file has not shown it. */
  dayFirst?: boolean;
}

export function rawToJson(raw: Raw): string {
  if (raw instanceof RawNumber) return raw.text;
  if (Array.isArray(raw)) return `[${raw.map(rawToJson).join(',')}]`;
  if (raw instanceof RawObject) {
    return `{${raw.keys.map((key, i) => `${JSON.stringify(key)}:${rawToJson(raw.values[i])}`).join(',')}}`;
  }
  return JSON.stringify(raw);
}

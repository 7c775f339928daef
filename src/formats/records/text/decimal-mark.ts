/**
 * Builds a pattern for a cell in which `mark` can only be the decimal mark: either it is not followed by exactly three
 * digits, or the digits before it rule out a thousands separator.
 */
function evidence(mark: string, group: string, edge: string): RegExp {
  const gap = String.raw`${group} \xc2\xa0`;
  const notThousands = String.raw`(?:0|\d{4,20}|\d{1,3}(?:[${gap}]{1,2}\d{3}){1,6})[${mark}]\d{3}`;
  const notThreeDigits = String.raw`\d[\d${gap}]{0,30}[${mark}](?:\d\d?|\d{4,30})`;
  return new RegExp(`(?:^|${edge}) ?-?(?:${notThousands}|${notThreeDigits}) ?(?:${edge}|$)`);
}

const EDGE = String.raw`[";|\t\r\n]`;
const [POINT, COMMA] = [evidence('.', ',', EDGE), evidence(',', '.', EDGE)];
const [POINT_BETWEEN_COMMAS, QUOTED_COMMA] = [evidence('.', ',', String.raw`[",\r\n]`), evidence(',', '.', '"')];

/** Returns the decimal mark that some lines of a CSV file show, or undefined if they show neither or both. */
export function detectDecimalMark(lines: string, sep: string): '.' | ',' | undefined {
  // In a comma-separated file, a quoted "1,5" may be a list. It casts doubt on the point but does not prove the comma.
  if (sep === ',') return POINT_BETWEEN_COMMAS.test(lines) && !QUOTED_COMMA.test(lines) ? '.' : undefined;
  const [point, comma] = [POINT.test(lines), COMMA.test(lines)];
  return point === comma ? undefined : point ? '.' : ',';
}

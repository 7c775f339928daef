import { SiltError } from '../errors.js';

/** A piece of one of Spark's datetime patterns, such as `yyyy-MM-dd['T'HH:mm]`. */
export type PatternToken =
  | { readonly kind: 'field'; readonly letter: string; readonly count: number }
  | { readonly kind: 'literal'; readonly text: string }
  | { readonly kind: 'optional'; readonly tokens: readonly PatternToken[] };

/** Spark's pattern letters, and how often each may be repeated. */
const MAX_REPEATS = new Map(
  Object.entries({
    ...{ G: 4, y: 6, D: 3, M: 4, L: 4, d: 2, Q: 4, q: 4, E: 4, F: 1 },
    ...{ a: 1, h: 2, K: 2, k: 2, H: 2, m: 2, s: 2, S: 9 },
    ...{ V: 2, z: 4, O: 4, X: 5, x: 5, Z: 5 },
  }),
);

const MAX_OPTIONAL_DEPTH = 20;

const LIKELY_MEANT: Record<string, string> = { Y: 'y', u: 'y', A: 'a', f: 'S' };

export const MONTH_NAMES: readonly string[] =
  'January February March April May June July August September October November December'.split(' ');

/** The week starts on Monday, as in ISO 8601. */
export const DAY_NAMES: readonly string[] = 'Monday Tuesday Wednesday Thursday Friday Saturday Sunday'.split(' ');

/** Splits a pattern into runs of one letter, literal text and `[optional]` sections, refusing what Spark refuses. */
export function parseDatePattern(pattern: string): PatternToken[] {
  const fail = (cause: string): never => {
    throw new SiltError('invalid', 'INVALID_DATETIME_PATTERN', `Invalid datetime pattern "${pattern}": ${cause}`);
  };
  const sections: PatternToken[][] = [[]];
  for (const [piece, quoted, letter] of pattern.matchAll(/'((?:[^']|'')*)'|([A-Za-z])\2*|[^]/g)) {
    const tokens = sections[sections.length - 1];
    if (letter !== undefined) {
      const most = MAX_REPEATS.get(letter);
      const hint = letter in LIKELY_MEANT ? ` Did you mean ${LIKELY_MEANT[letter]}?` : '';
      if (most === undefined) fail(`${letter} is not a pattern letter; text goes in single quotes.${hint}`);
      else if (piece.length > most) fail(`${piece} has too many letters`);
      else if (piece === 'V' || piece === 'OO' || piece === 'OOO') fail(`${piece} has the wrong number of letters`);
      tokens.push({ kind: 'field', letter, count: piece.length });
    } else if (quoted !== undefined) {
      addLiteral(tokens, quoted === '' ? "'" : quoted.replaceAll("''", "'"));
    } else if (piece === '[') {
      if (sections.length > MAX_OPTIONAL_DEPTH) fail('optional sections are nested too deeply');
      const inner: PatternToken[] = [];
      tokens.push({ kind: 'optional', tokens: inner });
      sections.push(inner);
    } else if (piece === ']') {
      if (sections.length === 1) fail('] closes no optional section');
      sections.pop();
    } else if (piece === "'") {
      fail('a quote is never closed');
    } else if ('{}#'.includes(piece)) {
      fail(`${piece} is reserved; put it in single quotes`);
    } else {
      addLiteral(tokens, piece);
    }
  }
  // As in Java, the end of the pattern closes any section that is still open.
  return sections[0];
}

function addLiteral(tokens: PatternToken[], text: string): void {
  const last = tokens.at(-1);
  if (last?.kind === 'literal') tokens[tokens.length - 1] = { kind: 'literal', text: last.text + text };
  else tokens.push({ kind: 'literal', text });
}

import { BOOLEAN, STRING } from '../../core/types.js';
import { sql, text, type DuckSql } from '../../relation/relation.js';
import { sqlError, unsupported } from '../errors.js';
import { cast } from './cast.js';
import { castsImplicitly, wrongType } from './coercion.js';
import { operand, type Operand } from './typed.js';

/** Java's character classes that RE2 lacks or defines differently, written as the contents of `[…]`. */
const CLASSES: Record<string, string> = {
  s: String.raw`\t-\r `,
  h: String.raw`\t \xA0\x{1680}\x{180E}\x{2000}-\x{200A}\x{202F}\x{205F}\x{3000}`,
  v: String.raw`\n-\r\x85\x{2028}\x{2029}`,
};
const LINE_BREAK = String.raw`(?:\r\n|[\n\r\x85\x{2028}\x{2029}])`;
const POSIX_CLASS = /^\\p\{(Lower|Upper|ASCII|Alpha|Digit|Alnum|Punct|Graph|Print|Blank|Cntrl|XDigit|Space)\}$/;
const PIECE =
  /\\Q[^]*?(?:\\E|$)|\\[pP]\{[^}]*\}|\\u[\da-fA-F]{4}|\\[^]|\(\?<\w+>|\(\?(?:<?[=!]|>|[a-zA-Z-]+)|[*+?}]\+|&&|\[\^?\]?|[^]/gu;

export interface Regex {
  sql: DuckSql;
  /** The number of capturing groups, which is known only for a constant pattern. */
  groups?: number;
}

/**
 * Translates a Java regular expression for DuckDB's RE2. A pattern that is not a constant is passed on unchanged, and
 * RE2 refuses what it does not support. Java's `$` also matches before a final line break. RE2 can imitate that only by
 * consuming the break, so a caller sets `mayOverrun` if its result does not show where the match ends.
 */
export function regex(pattern: Operand, mayOverrun = false): Regex {
  if (typeof pattern.value !== 'string') return { sql: pattern.sql };
  const source = pattern.value;
  const refuse = (what: string): never => {
    throw unsupported(`In the regular expression ${source}, ${what}`);
  };
  const dotAll = /\(\?[a-z]*s/.test(source);
  let [inClass, groups, afterMembers] = [false, 0, false];
  const translated = source.replace(PIECE, (piece: string, offset: number) => {
    const members =
      CLASSES[piece.slice(1)] ?? (POSIX_CLASS.test(piece) ? `[:${piece.slice(3, -1).toLowerCase()}:]` : undefined);
    // A hyphen after a class such as \s is a literal hyphen in Java, not a range.
    const isHyphen = inClass && afterMembers && piece === '-';
    afterMembers = piece[0] === '\\' && members !== undefined;
    if (isHyphen) return '\\-';
    if (piece[0] === '\\' && members) return inClass ? members : `[${members}]`;
    if (/^\\u/.test(piece)) return `\\x{${piece.slice(2)}}`;
    if (/^\\[1-9kGZRXHVC]/.test(piece)) refuse(piece);
    if (/^\\[^\0-\x7f]/.test(piece)) return piece.slice(1);
    if (inClass) {
      if (piece[0] === '[' || piece === '&&') refuse('a class inside a class');
      inClass = piece !== ']';
      return piece;
    }
    inClass = piece[0] === '[';
    if (/^\(\?<\w/.test(piece) || (piece === '(' && source[offset + 1] !== '?')) groups++;
    if (/^\(\?<\w/.test(piece)) return '(';
    if (piece === '$' && mayOverrun && offset === source.length - 1 && !/\(\?[a-z]*m/.test(source))
      return `${LINE_BREAK}?$`;
    if (/^\(\?(?:<?[=!]|>|.*[^ims-])/.test(piece) || /^[*+?}]\+$/.test(piece)) refuse(piece);
    return piece === '.' && !dotAll ? String.raw`[^\n\r\x85\x{2028}\x{2029}]` : piece;
  });
  return { sql: text(translated), groups };
}

function textOperand(value: Operand, what: string): Operand {
  if (!castsImplicitly(value.type, STRING)) throw wrongType(`${what} needs text`, value);
  return cast(value, STRING);
}

export function like(operator: 'like' | 'ilike' | 'rlike', left: Operand, right: Operand, escape = '\\'): Operand {
  const word = operator.toUpperCase();
  const [value, pattern] = [textOperand(left, word), textOperand(right, word)];
  if (operator === 'rlike')
    return operand(
      sql`regexp_matches(${value.sql}, ${regex(pattern, true).sql})`,
      BOOLEAN,
      `RLIKE(${left.name}, ${right.name})`,
    );
  const known = typeof pattern.value === 'string' ? pattern.value : undefined;
  if (known !== undefined) checkEscapes(known, escape);
  // ESCAPE is left out where possible, because only then does DuckDB turn LIKE into a fast prefix or substring test.
  const escaping = known?.includes(escape) === false ? sql`` : sql` ESCAPE ${text(escape)}`;
  const test = sql`(${value.sql} ${operator === 'like' ? sql`LIKE` : sql`ILIKE`} ${pattern.sql}${escaping})`;
  const name =
    operator === 'like'
      ? `${left.name} LIKE ${right.name}${escape === '\\' ? '' : ` ESCAPE '${escape}'`}`
      : `ilike(${left.name}, ${right.name})`;
  return operand(test, BOOLEAN, name);
}

function checkEscapes(pattern: string, escape: string): void {
  for (let i = 0; i < pattern.length; i++) {
    if (pattern[i] === escape && ![escape, '%', '_'].includes(pattern[++i])) {
      throw sqlError('INVALID_FORMAT', `In the pattern ${pattern}, ${escape} must come before %, _ or itself`);
    }
  }
}

/** Reads and writes numbers by Oracle's formats, such as `$9,990.00`, and by Java's, such as `#,##0.00`. */
import * as t from '../../core/types.js';
import { sql, text, type DuckSql } from '../../relation/relation.js';
import { sqlError, unsupported } from '../errors.js';
import { arithmetic } from '../semantics/arithmetic.js';
import { cast } from '../semantics/cast.js';
import { asDecimal } from '../semantics/coercion.js';
import { as, bind, cases, concat, failure, unlessNull } from '../semantics/emit.js';
import { matches } from '../semantics/from-text.js';
import { toText } from '../semantics/to-text.js';
import { constant, operand, withOperands, type Operand } from '../semantics/typed.js';
import { fixed, grouped } from './formatting.js';

interface NumberFormat {
  /** The sign before the number: `S`, `MI` or ''. */
  before: string;
  dollar: string;
  /** The groups of digits between the commas. A group that starts with 0 must have all its digits. */
  groups: string[];
  /** The number of decimal places, or undefined if the format has no decimal point. */
  places?: number;
  /** The sign after the number: `S`, `MI`, `PR` or ''. */
  after: string;
  type: t.DecimalType;
}

function readFormat(format: string): NumberFormat {
  const plain = format.toUpperCase().replaceAll('G', ',').replaceAll('D', '.');
  const [, before = '', dollar, whole = '', fraction, after = ''] =
    /^(S|MI)?(\$?)([09]+(?:,[09]+)*)?(?:\.([09]*))?(S|MI|PR)?$/.exec(plain) ?? [];
  const groups = whole === '' ? [] : whole.split(',');
  const digits = groups.join('').length + (fraction ?? '').length;
  if (digits === 0 || digits > t.MAX_DECIMAL_PRECISION || (before && after)) {
    const message = `${format} is not a number format such as S$9,990.00, with up to 38 digits and one sign`;
    throw sqlError('INVALID_FORMAT', message);
  }
  return { before, dollar, groups, places: fraction?.length, after, type: t.decimal(digits, fraction?.length ?? 0) };
}

const SIGNS: Partial<Record<string, string>> = { S: '[-+]?', MI: '-?' };

/** Translates `to_number`. As in Spark, blanks may stand anywhere among the digits. */
export function parseNumberBy(value: DuckSql, format: string, orNull: boolean): Operand {
  const { before, dollar, groups, places, after, type } = readFormat(format);
  const digits = (least: number, most: number): string => String.raw`\s*(?:\d\s*){${least},${most}}`;
  const whole = groups.reduce((left, group, i) => {
    const mayLack = groups.slice(0, i).every((each) => each[0] === '9');
    return (
      (i === 0 ? '' : `(?:${left},)${mayLack ? '?' : ''}`) + digits(group[0] === '0' ? group.length : 0, group.length)
    );
  }, '');
  const fraction = places === undefined ? '' : `(?:\\.${places > 0 ? digits(0, places) : ''})?`;
  const number = `${SIGNS[before] ?? ''}${dollar && '\\$'}${whole}${fraction}${SIGNS[after] ?? ''}`;
  const parsed = bind([value], (s) => {
    const signed = sql`if(regexp_matches(${s}, '[-<]'), '-', '') || regexp_replace(${s}, '[^\\d.]', '', 'g')`;
    const fits = sql`${matches(s, after === 'PR' ? `${number}|<${number}>` : number)} AND regexp_matches(${s}, '\\d')`;
    const invalid = failure(
      type,
      'INVALID_FORMAT',
      "The text '",
      { value: s },
      `' does not fit the format ${format}. try_to_number gives NULL instead`,
    );
    return cases([[fits, as(signed, type)]], orNull ? undefined : unlessNull([s], invalid));
  });
  return operand(parsed, type);
}

/** Translates `to_char` of a number. A number with too many digits on either side of the point is written as `#`s. */
export function writeNumberBy(value: Operand, format: string): Operand {
  const { before, dollar, groups, places, after, type } = readFormat(format);
  if (places === 0) throw unsupported('A number format that ends in its decimal point');
  const exact = cast(value, asDecimal(value.type));
  const width = type.precision - type.scale;
  const written = bind([toText(exact.sql, exact.type)], (s) => {
    const sign = (minus: string, plus: string): DuckSql => sql`if(${s}[1] = '-', ${text(minus)}, ${text(plus)})`;
    const signOf = (word: string): DuckSql => (word === '' ? text('') : sign('-', word === 'S' ? '+' : ' '));
    const whole = sql`ltrim(split_part(${s}, '.', 1), '-0')`;
    const fraction = sql`rtrim(split_part(${s}, '.', 2), '0')`;
    const all = cases(
      [[sql`length(${whole}) > ${width} OR length(${fraction}) > ${type.scale}`, text('#'.repeat(type.precision))]],
      sql`lpad(${whole}, ${width}, ' ') || rpad(${fraction}, ${type.scale}, '0')`,
    );
    const laidOut = bind([all], (digits) => {
      const start = concat([after === 'PR' ? sign('<', '') : signOf(before), text(dollar), inGroups(digits, groups)]);
      // A leading sign is moved past the padding, so that it stands next to the digits.
      const led = sql`regexp_replace(${start}, '^([-+<])( +)', '\\2\\1')`;
      if (places === undefined) return led;
      return concat([sql`regexp_replace(${led}, ' $', '0')`, text('.'), sql`substr(${digits}, ${width + 1})`]);
    });
    const ended = concat([laidOut, after === 'PR' ? sign('>', '  ') : signOf(after)]);
    return unlessNull([s], after === '' ? ended : sql`regexp_replace(${ended}, '( +)([-+>])$', '\\2\\1')`);
  });
  return operand(written, t.STRING);
}

/** Puts commas between the groups of digits. A comma that follows no digit becomes a blank. */
function inGroups(digits: DuckSql, groups: string[]): DuckSql {
  const parts = groups.flatMap((group, i) => {
    const own = sql`substr(${digits}, ${groups.slice(0, i).join('').length + 1}, ${group.length})`;
    return [text(i === 0 ? '' : ','), group[0] === '0' ? sql`replace(${own}, ' ', '0')` : own];
  });
  return sql`regexp_replace(${concat(parts)}, '([ #]),', '\\1 ', 'g')`;
}

/** Translates `format_number` with a Java pattern of digits, thousands, a percent sign and plain text only. */
export function writeByPattern(value: Operand, pattern: string): Operand {
  const [found, prefix, whole, fraction, suffix] =
    /^([^#\d.,;'%‰¤-]*)([#,]*[0,]*)(?:\.(0*#*))?(?!E)([^#\d.,;'‰¤-]*)$/.exec(pattern || '#,##0') ?? [];
  const most = fraction?.length ?? 0;
  const isPlain = found && /^(?:[#0]+|[#0,]*,[#0]{3})$/.test(whole) && fraction !== '' && !/%.*%/.test(suffix);
  if (!isPlain || most > 100 || whole.length > 100) throw unsupported(`The pattern ${pattern} of format_number`);
  const zeros = (part = ''): number => part.split('0').length - 1;
  const least = zeros(fraction) > 0 ? zeros(whole) : Math.max(zeros(whole), 1);
  const scaled = suffix.includes('%') ? arithmetic('*', value, { ...constant(t.INTEGER, 100), literal: true }) : value;
  return withOperands([scaled], (x) => {
    const written = bind([sql`ltrim(${fixed(x, most, 'even')}, '-')`], (digits) => {
      const padded = bind(
        [sql`ltrim(split_part(${digits}, '.', 1), '0')`],
        (s) => sql`repeat('0', ${least} - length(${s})) || ${s}`,
      );
      const rest = text(String.raw`^\d+(\.\d{${zeros(fraction)}}\d*?)0*$`);
      const number = concat([
        whole.includes(',') ? grouped(padded) : padded,
        sql`rtrim(regexp_extract(${digits}, ${rest}, 1), '.')`,
      ]);
      const signed = concat([sql`if(${x.sql} < 0, '-', '')`, text(prefix), number, text(suffix)]);
      return cases(
        [
          [sql`${digits} = 'NaN'`, digits],
          [sql`${digits} = 'Infinity'`, sql`if(${x.sql} < 0, '-', '') || ${text(`${prefix}∞${suffix}`)}`],
        ],
        signed,
      );
    });
    return operand(written, t.STRING);
  });
}

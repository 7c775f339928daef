/** Formats numbers and other values as Java's formatters do. */
import * as t from '../../core/types.js';
import { sql, text, type DuckSql } from '../../relation/relation.js';
import { sqlError, unsupported } from '../errors.js';
import { cast } from '../semantics/cast.js';
import { as, bind, cases, concat } from '../semantics/emit.js';
import { toText } from '../semantics/to-text.js';
import { bitsOf, constant, isFloating, isIntegral, operand, typeSql, type Operand } from '../semantics/typed.js';
import { rounded } from './rounding.js';

const SPECIFIER = /%(?:(\d+)\$)?([-+ ,0]*)(\d{1,4})?(?:\.(\d\d?))?([^]?)|[^%]+/g;

/** Puts commas between the thousands. */
export function grouped(digits: DuckSql): DuckSql {
  return bind([digits], (s) => {
    const whole = sql`regexp_replace(reverse(regexp_extract(${s}, '\\d+')), '(\\d{3})\\B', '\\1,', 'g')`;
    return sql`regexp_replace(${s}, '\\d+', reverse(${whole}))`;
  });
}

export function fixed(value: Operand, places: number, mode: 'up' | 'even'): DuckSql {
  if (isFloating(value.type)) {
    const double = cast(value, t.DOUBLE);
    // Java's DecimalFormat rounds the binary value, as C does; its Formatter rounds the digits that the value prints as.
    return bind([mode === 'even' ? double.sql : rounded(double, places, mode).sql], (x) =>
      cases([[sql`isfinite(${x})`, sql`printf(${text(`%.${places}f`)}, ${x})`]], toText(x, t.DOUBLE)),
    );
  }
  const { sql: number, type } = rounded(value, places, mode);
  const scale = type.kind === 'decimal' ? type.scale : 0;
  return concat([toText(number, type), text((scale === 0 && places > 0 ? '.' : '') + '0'.repeat(places - scale))]);
}

export function formatNumber(value: Operand, places: number | null): Operand {
  if (places === null || places < 0) return constant(t.STRING, null);
  if (places > 100) throw unsupported('format_number with more than 100 decimal places');
  return operand(grouped(fixed(value, places, 'even')), t.STRING);
}

/** Java's `String.format`, for %s, %d, %f, %x and %o. */
export function formatString(format: string, values: readonly Operand[]): Operand {
  let next = 0;
  const parts = [...format.matchAll(SPECIFIER)].map(([piece, position, flags, width, precision, letter]) => {
    if (letter === undefined) return text(piece);
    if (letter === '%' || letter === 'n') return text(letter === '%' ? '%' : '\n');
    const value = values[position === undefined ? next++ : Number(position) - 1];
    if (!value) throw sqlError('INVALID_PARAMETER_VALUE', `format_string has no value for ${piece}`);
    const plain = converted(value, letter, precision === undefined ? undefined : Number(precision));
    if (!plain) throw unsupported(`In format_string, ${piece} for a value of the type ${typeSql(value.type)}`);
    const sign = /[+ ]/.exec(flags)?.[0];
    const digits = flags.includes(',') ? grouped(plain) : plain;
    const signed = sign ? sql`regexp_replace(${digits}, '^(\\d)', ${text(`${sign}\\1`)})` : digits;
    return padded(
      sql`coalesce(${signed}, ${text((letter === 'X' ? 'NULL' : 'null').slice(0, precision === undefined ? 4 : Number(precision)))})`,
      Number(width ?? 0),
      flags,
    );
  });
  return operand(concat(parts), t.STRING);
}

function converted(value: Operand, letter: string, precision?: number): DuckSql | undefined {
  const { type } = value;
  const fractional = isFloating(type) || type.kind === 'decimal';
  if (letter === 'f') return fractional ? fixed(value, precision ?? 6, 'up') : undefined;

  if (letter === 's') {
    const printable = fractional || isIntegral(type) || ['string', 'boolean', 'void'].includes(type.kind);
    const whole = printable ? cast(value, t.STRING).sql : undefined;
    return whole && precision !== undefined ? sql`left(${whole}, ${precision})` : whole;
  }
  if (!isIntegral(type) && type.kind !== 'void') return undefined;
  if (letter === 'd') return as(value.sql, t.STRING);
  const bits = BigInt(bitsOf(type) ?? 32);
  const unsigned = sql`CAST(CAST(${value.sql} AS HUGEINT) & ${2n ** bits - 1n} AS UBIGINT)`;
  return /^[xXo]$/.test(letter) ? sql`printf(${text(`%${letter}`)}, ${unsigned})` : undefined;
}

function padded(value: DuckSql, width: number, flags: string): DuckSql {
  if (width === 0) return value;
  return bind([value], (s) => {
    const filler = (letter: string): DuckSql => sql`repeat(${text(letter)}, ${width} - length(${s}))`;
    if (flags.includes('-')) return sql`${s} || ${filler(' ')}`;
    const spaced = sql`${filler(' ')} || ${s}`;
    if (!flags.includes('0')) return spaced;
    return cases(
      [[sql`${s} = 'null'`, spaced]],
      sql`regexp_extract(${s}, '^[-+ ]?') || ${filler('0')} || ltrim(${s}, '-+ ')`,
    );
  });
}

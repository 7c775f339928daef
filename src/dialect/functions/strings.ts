import * as t from '../../core/types.js';
import { sql, text, type DuckSql } from '../../relation/relation.js';
import { unsupported } from '../errors.js';
import { cast } from '../semantics/cast.js';
import { caseWhen, compare } from '../semantics/comparison.js';
import { concatenate } from '../semantics/construct.js';
import { as, bind, cases, failure, filterList, joinList, keyword, mapList, unlessNull } from '../semantics/emit.js';
import { constant, operand, sqlOf, type Operand } from '../semantics/typed.js';
import { bounded, coerce, constantOf, native, optional, rest, printedAs, simple, strict, typed } from './define.js';
import type { Call, ValueFunction, Library } from './define.js';
import { formatNumber, formatString } from './formatting.js';
import { parseNumberBy, writeByPattern } from './number-formats.js';

const { STRING, INTEGER, BOOLEAN } = t;
const TO_THE_END = 2 ** 31 - 1;

/** DuckDB maps each letter to one letter, but Java maps `ß` (to upper case) and `İ` (to lower case) to two. */
function upper(s: DuckSql): DuckSql {
  return sql`upper(replace(${s}, 'ß', 'SS'))`;
}

function lower(s: DuckSql): DuckSql {
  return sql`lower(replace(${s}, 'İ', ${text('i\u0307')}))`;
}

export function characters(s: DuckSql): DuckSql {
  return sql`regexp_extract_all(${s}, '(?s).')`;
}

function lengthOf(value: DuckSql, { type }: Pick<Operand, 'type'>): DuckSql {
  return type.kind === 'binary' ? sql`octet_length(${value})` : sql`length(${value})`;
}

function substring(value: Operand, position: Operand, length: Operand): Operand {
  const { type } = value;
  if (type.kind === 'string' && Number(position.value) > 0 && length.value !== null && Number(length.value) >= 0) {
    return operand(sql`substr(${value.sql}, ${position.sql}, ${length.sql})`, type);
  }
  const part = bind([value.sql, position.sql, as(length.sql, t.LONG)], (s, from, count) => {
    const start = cases(
      [
        [sql`${from} > 0`, sql`${from} - 1`],
        [sql`${from} < 0`, sql`${lengthOf(s, value)} + ${from}`],
      ],
      sql`0`,
    );
    return unlessNull(
      [from, count],
      bind([start], (i) => sql`array_slice(${s}, greatest(${i}, 0) + 1, greatest(${i} + ${count}, 0))`),
    );
  });
  return operand(part, type);
}

function trim(name: 'trim' | 'ltrim' | 'rtrim', side: string): ValueFunction {
  return printedAs(
    ([first, second]) => (second === undefined ? undefined : `TRIM(${side} ${first} FROM ${second})`),
    typed([STRING, optional(STRING)], ([first, second]) =>
      operand(sql`${keyword(name)}(${second ? [second.sql, first.sql] : [first.sql, text(' ')]})`, STRING),
    ),
  );
}

function pad(name: 'lpad' | 'rpad'): ValueFunction {
  const ofText = strict([STRING, INTEGER, optional(STRING, ' ')], STRING, (s, width, filler) =>
    cases(
      [[sql`${filler} = ''`, sql`left(${s}, greatest(${width}, 0))`]],
      bounded(width, STRING, sql`${keyword(name)}(${s}, ${width}, ${filler})`),
    ),
  );
  return typed(ofText.takes, (args, call) => {
    const [value, , filler = value] = call.types;
    if (value.kind === 'binary' && filler.kind === 'binary') throw unsupported(`${name} of a binary value`);
    return ofText.build(args, call);
  });
}

const LOCATE = simple([STRING, STRING, optional(INTEGER, 1)], INTEGER, (part, s, from) =>
  cases(
    [
      [sql`${from} IS NULL`, sql`0`],
      [sql`${part} IS NULL OR ${s} IS NULL`, sql`NULL`],
      [sql`${from} < 1`, sql`0`],
      [sql`${part} = ''`, sql`1`],
    ],
    sql`coalesce(nullif(instr(substr(${s}, ${from}), ${part}), 0) + ${from} - 1, 0)`,
  ),
);

function concatWithSeparator([separator, ...parts]: Operand[], call: Call): Operand {
  const hasArray = parts.some(({ type }) => type.kind === 'array');
  const values = parts.map((each) => coerce(each, each.type.kind === 'array' ? t.arrayOf(STRING) : STRING, call.name));
  if (!hasArray && values.length > 0) return operand(sql`concat_ws(${separator.sql}, ${sqlOf(values)})`, STRING);
  const lists = values.map((each) => (each.type.kind === 'array' ? each.sql : sql`[${each.sql}]`));
  return operand(joinTexts(sql`list_concat(CAST([] AS VARCHAR[]), ${[...lists, sql`[]`]})`, separator.sql), STRING);
}

/** Joins a list of strings, leaving out nulls. Unlike in `joinList`, the separator need not be a constant. */
export function joinTexts(list: DuckSql, separator: DuckSql): DuckSql {
  return bind([list, separator], (all, between) => {
    const prefixed = mapList(all, (each) => sql`${between} || ${each}`);
    return sql`substr(${joinList(prefixed, text(''))}, length(${between}) + 1)`;
  });
}

function mask([value, ...marks]: Operand[], call: Call): Operand {
  const classes = [String.raw`\p{Lu}`, String.raw`\p{Ll}`, String.raw`\p{Nd}`, '(?s).'];
  const masked = mapList(characters(value.sql), (letter) =>
    cases(
      marks.map((mark, i) => [
        sql`regexp_matches(${letter}, ${text(classes[i])})`,
        constantOf(mark, call) === null ? letter : mark.sql,
      ]),
    ),
  );
  return operand(joinList(masked, text('')), STRING);
}

/** Oracle's `decode(value, search, result, …[, default])`. */
export function decodeCases([value, ...others]: Operand[]): Operand {
  const branches = others.flatMap((search, i): [Operand, Operand][] =>
    i % 2 === 0 && i + 1 < others.length ? [[compare('<=>', value, search), others[i + 1]]] : [],
  );
  return caseWhen(branches, others.length % 2 === 1 ? others[others.length - 1] : constant(STRING, null), 'decode');
}

export const STRINGS: Library = {
  'length len char_length character_length': typed(['bytes'], ([s]) =>
    operand(as(lengthOf(s.sql, s), INTEGER), INTEGER),
  ),
  octet_length: typed(['bytes'], ([s]) => operand(as(sql`octet_length(${cast(s, t.BINARY).sql})`, INTEGER), INTEGER)),
  bit_length: typed(['bytes'], ([s]) => operand(as(sql`8 * octet_length(${cast(s, t.BINARY).sql})`, INTEGER), INTEGER)),
  'upper ucase': simple([STRING], STRING, upper),
  'lower lcase': simple([STRING], STRING, lower),
  initcap: simple([STRING], STRING, (s) =>
    joinList(
      mapList(sql`string_split(${lower(s)}, ' ')`, (word) => sql`upper(left(${word}, 1)) || substr(${word}, 2)`),
      text(' '),
    ),
  ),
  concat: typed([rest('any')], concatenate),
  concat_ws: typed([STRING, rest('any')], concatWithSeparator),
  'substring substr': typed(['bytes', INTEGER, optional(INTEGER, TO_THE_END)], ([s, from, count]) =>
    substring(s, from, count),
  ),
  left: typed(['bytes', INTEGER], ([s, count]) => substring(s, constant(INTEGER, 1), count)),
  right: strict([STRING, INTEGER], STRING, (s, count) => sql`right(${s}, greatest(${count}, 0))`),
  substring_index: strict([STRING, STRING, INTEGER], STRING, (s, separator, count) => {
    const parts = sql`string_split(${s}, ${separator})`;
    const kept = sql`if(${count} > 0, ${parts}[1:${count}], ${parts}[${count}:])`;
    return cases([[sql`${count} = 0 OR ${separator} = ''`, text('')]], joinTexts(kept, separator));
  }),
  split_part: strict([STRING, STRING, INTEGER], STRING, (s, separator, n) =>
    cases(
      [
        [sql`${n} = 0`, failure(STRING, 'INVALID_INDEX_OF_ZERO', 'split_part counts from 1, or from -1 at the end')],
        [sql`${separator} = ''`, sql`if(abs(${n}) = 1, ${s}, '')`],
      ],
      sql`split_part(${s}, ${separator}, ${n})`,
    ),
  ),
  overlay: strict([STRING, STRING, INTEGER, optional(INTEGER, -1)], STRING, (s, insert, from, count) => {
    const end = sql`${from} + if(${count} < 0, length(${insert}), ${count})`;
    const tail = substring(operand(s, STRING), operand(end, INTEGER), constant(INTEGER, TO_THE_END));
    return sql`left(${s}, greatest(${from} - 1, 0)) || ${insert} || ${tail.sql}`;
  }),
  trim: trim('trim', 'BOTH'),
  ltrim: trim('ltrim', 'LEADING'),
  rtrim: trim('rtrim', 'TRAILING'),
  btrim: simple([STRING, optional(STRING)], STRING, (s, letters = text(' ')) => sql`trim(${s}, ${letters})`),
  lpad: pad('lpad'),
  rpad: pad('rpad'),
  repeat: simple([STRING, INTEGER], STRING, (s, count) =>
    bounded(sql`length(${s}) * ${count}`, STRING, sql`repeat(${s}, ${count})`),
  ),
  space: simple([INTEGER], STRING, (count) => bounded(count, STRING, sql`repeat(' ', ${count})`)),
  replace: native([STRING, STRING, optional(STRING, '')], STRING, 'replace'),
  translate: native([STRING, STRING, STRING], STRING, 'translate'),
  contains: native([STRING, STRING], BOOLEAN, 'contains'),
  startswith: native([STRING, STRING], BOOLEAN, 'starts_with'),
  endswith: native([STRING, STRING], BOOLEAN, 'ends_with'),
  instr: native([STRING, STRING], INTEGER, 'instr'),
  'locate position charindex': LOCATE,
  find_in_set: strict(
    [STRING, STRING],
    INTEGER,
    (item, list) => sql`coalesce(list_position(string_split(${list}, ','), ${item}), 0)`,
  ),
  elt: typed([INTEGER, STRING, rest(STRING)], ([index, ...choices]) => {
    const chosen = bind([index.sql, sql`[${sqlOf(choices)}]`], (i, list) =>
      cases(
        [
          [
            sql`${i} NOT BETWEEN 1 AND ${choices.length}`,
            failure(STRING, 'INVALID_ARRAY_INDEX', 'elt has no value ', { value: i }),
          ],
        ],
        sql`${list}[${i}]`,
      ),
    );
    return operand(chosen, STRING);
  }),
  ascii: native([STRING], INTEGER, 'ascii'),
  'char chr': simple([t.LONG], STRING, (code) => sql`if(${code} < 0, '', chr(CAST(${code} & 255 AS INTEGER)))`),
  levenshtein: strict([STRING, STRING], INTEGER, (a, b) => {
    // DuckDB compares bytes, so each non-ASCII character is first replaced by an ASCII one that neither string has.
    const wide = sql`list_distinct(regexp_extract_all(${a} || ${b}, '[^[:ascii:]]'))`;
    const spare = filterList(
      mapList(sql`range(1, 128)`, (code) => sql`chr(CAST(${code} AS INTEGER))`),
      (letter) => sql`NOT contains(${a} || ${b}, ${letter})`,
    );
    const narrowed = bind([joinList(wide, text('')), joinList(spare, text(''))], (from, to) =>
      cases(
        [
          [
            sql`length(${from}) > length(${to})`,
            failure(t.LONG, 'UNSUPPORTED_FEATURE', 'levenshtein takes at most 127 different characters'),
          ],
        ],
        sql`levenshtein(translate(${a}, ${from}, ${to}), translate(${b}, ${from}, ${to}))`,
      ),
    );
    return cases([[sql`strlen(${a} || ${b}) = length(${a} || ${b})`, sql`levenshtein(${a}, ${b})`]], narrowed);
  }),
  mask: typed(
    [STRING, optional(STRING, 'X'), optional(STRING, 'x'), optional(STRING, 'n'), optional(STRING, null)],
    mask,
  ),
  format_number: typed(['number', 'any'], ([value, format], call) => {
    const layout = constantOf<string | number>(
      format.type.kind === 'string' ? format : coerce(format, INTEGER, call.name),
      call,
    );
    return typeof layout === 'string' ? writeByPattern(value, layout) : formatNumber(value, layout);
  }),
  'to_number try_to_number': typed([STRING, STRING], ([value, format], call) =>
    parseNumberBy(value.sql, constantOf<string>(format, call) ?? '', call.name === 'try_to_number'),
  ),
  'format_string printf': typed([STRING, rest('any')], ([format, ...values], call) => {
    const pattern = constantOf<string>(format, call);
    return pattern === null ? constant(STRING, null) : formatString(pattern, values);
  }),
  uuid: typed([], () => operand(as(sql`uuid()`, STRING), STRING, '', false)),
};

import * as t from '../../core/types.js';
import { sql, text, type DuckSql } from '../../relation/relation.js';
import { as, bind, cases, joinList, mapList, unlessNull } from '../semantics/emit.js';
import { like, regex } from '../semantics/patterns.js';
import { constant, operand, withOperands, type Operand } from '../semantics/typed.js';
import {
  constantOf,
  invalidArgument,
  optional,
  printedAs,
  typed,
  type Call,
  type ValueFunction,
  type Library,
  type Parameter,
} from './define.js';
import { characters } from './strings.js';

const { STRING, INTEGER } = t;
const TEXTS = t.arrayOf(STRING);

function extract(all: boolean, [value, pattern, index]: Operand[], call: Call): Operand {
  const type = all ? TEXTS : STRING;
  const group = constantOf<number>(index, call);
  if (group === null || pattern.value === null) return constant(type, null);
  const { sql: translated, groups = Infinity } = regex(pattern, !all && group > 0);
  if (group < 0 || group > groups) throw invalidArgument(call, `the pattern has no group ${group}`);
  if (!all) return operand(sql`regexp_extract(${value.sql}, ${translated}, ${group})`, type);
  return operand(
    mapList(sql`regexp_extract_all(${value.sql}, ${translated}, ${group})`, (each) => sql`coalesce(${each}, '')`),
    type,
  );
}

/** Translates a replacement string. Java writes a group as $1 and escapes with a backslash; RE2 writes \1. */
function replacement(value: Operand, groups: number | undefined, call: Call): DuckSql {
  if (typeof value.value !== 'string') {
    const piece = (each: DuckSql): DuckSql =>
      cases(
        [
          [sql`${each} = '\\\\'`, each],
          [sql`${each}[1] = '\\'`, sql`${each}[2]`],
          [sql`${each}[1] = '$'`, sql`'\\' || ${each}[2]`],
        ],
        each,
      );
    const pieces = sql`regexp_extract_all(${value.sql}, ${text(String.raw`(?s)\\.|\$\d|[^\\$]+`)})`;
    return joinList(mapList(pieces, piece), text(''));
  }
  return text(
    value.value.replace(/\\([^]?)|\$(\d?)/g, (piece, escaped?: string, group?: string) => {
      if (escaped) return escaped === '\\' ? '\\\\' : escaped;
      if (group && Number(group) <= (groups ?? 9)) return `\\${group}`;
      throw invalidArgument(call, `${piece} in the replacement stands for no group; write \\\\$ for a dollar sign`);
    }),
  );
}

function replace([value, pattern, by, position]: Operand[], call: Call): Operand {
  const from = constantOf<number>(position, call);
  if (from === null) return constant(STRING, null);
  if (from < 1) throw invalidArgument(call, 'the position counts from 1');
  const { sql: translated, groups } = regex(pattern);
  const replaced = (s: DuckSql): DuckSql =>
    sql`regexp_replace(${s}, ${translated}, ${replacement(by, groups, call)}, 'g')`;
  return operand(
    from === 1
      ? replaced(value.sql)
      : bind([value.sql], (s) => sql`left(${s}, ${from - 1}) || ${replaced(sql`substr(${s}, ${from})`)}`),
    STRING,
  );
}

/** Splits a string at a pattern. A positive `limit` bounds the number of parts, and the last holds the rest. */
function split(value: DuckSql, pattern: Operand, limit: number): DuckSql {
  const translated = regex(pattern).sql;
  const parts = (s: DuckSql): DuckSql => {
    if (pattern.value === '') return sql`if(${s} = '', [''], ${characters(s)})`;
    const all = sql`string_split_regex(${s}, ${translated})`;
    // Users often forget to escape `|`. It then matches between all characters, and in Java also at the end.
    return pattern.value === '|' ? sql`if(${s} <> '', list_append(${all}, ''), ${all})` : all;
  };
  if (limit <= 0) return bind([value], (s) => unlessNull([pattern.sql], parts(s)));
  return bind([value], (s) =>
    bind([parts(s), sql`regexp_extract_all(${s}, ${translated})`], (all, separators) => {
      const used = sql`length(${joinList(sql`list_concat(${all}[1:${limit - 1}], ${separators}[1:${limit - 1}])`, text(''))})`;
      return cases(
        [[sql`len(${all}) > ${limit}`, sql`list_append(${all}[1:${limit - 1}], substr(${s}, ${used} + 1))`]],
        all,
      );
    }),
  );
}

const URL_PARTS = new Map([
  ['PROTOCOL', String.raw`^([A-Za-z][\w+.-]*):`],
  ['AUTHORITY', String.raw`^(?:[\w+.-]+:)?//([^/?#]+)`],
  ['USERINFO', String.raw`^(?:[\w+.-]+:)?//([^/?#@]*)@`],
  ['HOST', String.raw`^(?:[\w+.-]+:)?//(?:[^/?#@]*@)?(\[[^\]]*\]|[^/?#:]+)`],
  ['PATH', String.raw`^(?:[\w+.-]+:)?(?://[^/?#]*)?([^?#]*)`],
  ['FILE', String.raw`^(?:[\w+.-]+:)?(?://[^/?#]*)?([^#]*)`],
  ['QUERY', String.raw`^[^?#]*\?([^#]*)`],
  ['REF', '#(.*)'],
]);

function firstGroup(value: DuckSql, pattern: DuckSql, group: number): DuckSql {
  return sql`regexp_extract_all(${value}, ${pattern}, ${group})[1]`;
}

function parseUrl([url, part, key]: Operand[], call: Call): Operand {
  const name = constantOf<string>(part, call) ?? '';
  const pattern = URL_PARTS.get(name);
  if (!pattern || (key && name !== 'QUERY')) return constant(STRING, null);
  const found = firstGroup(url.sql, text(pattern), 1);
  return operand(key ? firstGroup(found, sql`'(?:&|^)' || regexp_escape(${key.sql}) || '=([^&]*)'`, 1) : found, STRING);
}

/** Like `typed`, but binds the arguments first, so that `build` may repeat them or use them inside a lambda. */
function withBoundArguments(takes: readonly Parameter[], build: ValueFunction['build']): ValueFunction {
  return typed(takes, (args, call) => withOperands(args, (...bound) => build(bound, call)));
}

export const REGEXES: Library = {
  like: printedAs(
    ([a, b]) => `${a} LIKE ${b}`,
    typed([STRING, STRING], ([a, b]) => like('like', a, b)),
  ),
  ilike: typed([STRING, STRING], ([a, b]) => like('ilike', a, b)),
  'rlike regexp regexp_like': printedAs(
    (names, { name }) => `${name.toUpperCase()}(${names.join(', ')})`,
    typed([STRING, STRING], ([a, b]) => like('rlike', a, b)),
  ),
  regexp_extract: typed([STRING, STRING, optional(INTEGER, 1)], (args, call) => extract(false, args, call)),
  regexp_extract_all: typed([STRING, STRING, optional(INTEGER, 1)], (args, call) => extract(true, args, call)),
  regexp_replace: withBoundArguments([STRING, STRING, STRING, optional(INTEGER, 1)], replace),
  regexp_count: typed([STRING, STRING], ([value, pattern]) =>
    operand(as(sql`len(regexp_extract_all(${value.sql}, ${regex(pattern).sql}))`, INTEGER), INTEGER),
  ),
  regexp_substr: typed([STRING, STRING], ([value, pattern]) =>
    operand(sql`nullif(regexp_extract(${value.sql}, ${regex(pattern).sql}), '')`, STRING),
  ),
  regexp_instr: withBoundArguments([STRING, STRING, optional(INTEGER, 0)], ([value, pattern]) => {
    const translated = regex(pattern).sql;
    const position = bind([value.sql], (s) => {
      const before = sql`regexp_extract(${s}, '^((?s:.*?))(?:' || ${translated} || ')', 1)`;
      return cases([[sql`NOT regexp_matches(${s}, ${translated})`, sql`0`]], sql`length(${before}) + 1`);
    });
    return operand(as(position, INTEGER), INTEGER);
  }),
  split: withBoundArguments([STRING, STRING, optional(INTEGER, -1)], ([value, pattern, limit], call) => {
    const most = constantOf<number>(limit, call);
    return most === null || pattern.value === null
      ? constant(TEXTS, null)
      : operand(split(value.sql, pattern, most), TEXTS);
  }),
  str_to_map: typed([STRING, optional(STRING, ','), optional(STRING, ':')], ([value, between, within], call) => {
    const type = t.mapOf(STRING, STRING);
    if (constantOf(between, call) === null || constantOf(within, call) === null) return constant(type, null);
    const entries = mapList(split(value.sql, between, -1), (entry) =>
      bind([split(entry, within, 2)], (pair) => sql`row(${pair}[1], ${pair}[2])`),
    );
    return operand(as(sql`map_from_entries(${entries})`, type), type);
  }),
  parse_url: typed([STRING, STRING, optional(STRING)], parseUrl),
};

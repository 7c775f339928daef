import { parseSchema, parseType, quoteName } from '../../core/ddl.js';
import { SiltError } from '../../core/errors.js';
import * as t from '../../core/types.js';
import type { DataType } from '../../core/types.js';
import { parseSchema as parseSchemaJson } from '../../delta/schema.js';
import { type DuckSql, fieldAt, sql, text } from '../../relation/relation.js';
import { unsupported } from '../errors.js';
import { finishType, JSON_STRING, leafOfValue, parseExactly, typeOf, withDoubleQuotes } from '../json-types.js';
import { castSql, packStruct } from '../semantics/cast.js';
import { mismatch, wrongType } from '../semantics/coercion.js';
import {
  as,
  bind,
  cases,
  concat,
  enclosedList,
  failure,
  joinList,
  mapList,
  NULL,
  unlessNull,
} from '../semantics/emit.js';
import { matches } from '../semantics/from-text.js';
import { toLocal } from '../semantics/time.js';
import { toText } from '../semantics/to-text.js';
import { constant, isDatetime, isNested, type Operand, operand, typeSql } from '../semantics/typed.js';
import { formatByPattern, parseByPattern } from './date-patterns.js';
import {
  type Call,
  constantOf,
  invalidArgument,
  type Library,
  optional,
  printedAs,
  rest,
  simple,
  typed,
} from './define.js';
import { type Options, OPTIONS, optionsOf, patternFor } from './options.js';

const { STRING } = t;
const LONG_NUMBER = String.raw`-?[\d.]{17,}(?:[eE][+-]?\d+)?`;
const PATH_STEP = /\.([^.[]+)|\['([^']+)'\]|\[(\d+|\*)\]/y;

/** Parses a string as JSON, or gives null if it is not JSON. As in Spark, strings may be in single quotes. */
function document(value: DuckSql): DuckSql {
  const requoted = (token: DuckSql): DuckSql => {
    const bare = sql`regexp_replace(${token}[2:-2], ${text(String.raw`(\\[^'"])|\\(['"])`)}, '\\1\\2', 'g')`;
    return cases([[matches(token, `(?s)${JSON_STRING}`), sql`'"' || replace(${bare}, '"', '\\"') || '"'`]], token);
  };
  return bind([value], (s) => {
    const tokens = sql`regexp_extract_all(${s}, ${text(`(?s)${JSON_STRING}|[^"']+|.`)})`;
    const rewritten = cases([[sql`contains(${s}, '''')`, joinList(mapList(tokens, requoted), text(''))]]);
    return sql`coalesce(TRY_CAST(${s} AS JSON), TRY_CAST(${rewritten} AS JSON))`;
  });
}

/** Extracts an object's member. It uses a JSON Pointer, because dots and brackets are not special in one. */
function member(json: DuckSql, name: string): DuckSql {
  return sql`json_extract(${json}, ${text(`/${name.replaceAll('~', '~0').replaceAll('/', '~1')}`)})`;
}

function isA(json: DuckSql, ...kinds: string[]): DuckSql {
  return sql`json_type(${json}) IN (${kinds.map(text)})`;
}

/** Gives a JSON string without its quotes, and any other value as JSON text. */
function unquoted(json: DuckSql): DuckSql {
  return sql`json_extract_string(${json}, '$')`;
}

/** Translates a path that is not a constant into DuckDB's syntax, row by row. Only names and indexes are supported. */
function computedPath(path: DuckSql): DuckSql {
  return bind([path], (written) => {
    const dotted = sql`regexp_replace(${written}, ${text(String.raw`\['([^'.]+)'\]`)}, '.\\1', 'g')`;
    const translated = sql`regexp_replace(${dotted}, ${text(String.raw`\.([^.\[]+)`)}, '."\\1"', 'g')`;
    const refused = failure(STRING, 'UNSUPPORTED_FEATURE', 'get_json_object needs a constant for the path ', {
      value: written,
    });
    return cases([
      [matches(dotted, String.raw`\$(?:\.[^.\["\\]+|\[\d{1,9}\])*`), translated],
      [sql`${written}[1] = '$'`, refused],
    ]);
  });
}

function getJsonObject([value, path]: Operand[]): Operand {
  if (path.value === undefined)
    return operand(sql`json_extract_string(${document(value.sql)}, ${computedPath(path.sql)})`, STRING);
  const written = path.value as string | null;
  if (!written?.startsWith('$')) return constant(STRING, null);
  let translated = '$';
  let wildcards = 0;
  for (PATH_STEP.lastIndex = 1; PATH_STEP.lastIndex < written.length;) {
    const [, dotted, quoted, index] = PATH_STEP.exec(written) ?? [];
    if ((dotted ?? quoted ?? index) === undefined) return constant(STRING, null);
    if (index === '*') wildcards++;
    translated += index === undefined ? `."${(dotted ?? quoted).replace(/["\\]/g, '\\$&')}"` : `[${index}]`;
  }
  if (wildcards > 1) throw unsupported('A path with more than one [*] in get_json_object');
  if (wildcards === 0) return operand(sql`json_extract_string(${document(value.sql)}, ${text(translated)})`, STRING);
  const found = bind([sql`json_extract(${document(value.sql)}, ${text(translated)})`], (all) =>
    cases([
      [sql`len(${all}) = 1`, as(sql`${all}[1]`, STRING)],
      [sql`len(${all}) > 1`, as(sql`to_json(${all})`, STRING)],
    ]),
  );
  return operand(found, STRING);
}

/** Converts a JSON value to the type, or gives null if it does not fit. */
function fromJson(value: DuckSql, type: DataType, options: Options): DuckSql {
  const converted = bind([value], (json) => {
    const fromText = castSql(unquoted(json), STRING, isNested(type) || type.kind === 'void' ? STRING : type, {
      orNull: true,
    });
    const when = (...kinds: string[]): DuckSql => cases([[isA(json, ...kinds), fromText]]);
    switch (type.kind) {
      case 'struct':
        return cases([[isA(json, 'OBJECT'), fieldsFromJson(json, type, options)]]);
      case 'array':
        return cases([[isA(json, 'ARRAY'), allFromJson(sql`json_extract(${json}, '$[*]')`, type.element, options)]]);
      case 'map':
        if (type.key.kind !== 'string') throw mismatch('The keys of a map in JSON are text');
        return cases([
          [
            isA(json, 'OBJECT'),
            sql`map(json_keys(${json}), ${allFromJson(sql`json_extract(${json}, '$.*')`, type.value, options)})`,
          ],
        ]);
      case 'string':
        return fromText;
      case 'boolean':
        return when('BOOLEAN');
      case 'binary':
        return cases([[isA(json, 'VARCHAR'), sql`TRY(from_base64(${unquoted(json)}))`]]);
      case 'decimal':
        return when('BIGINT', 'UBIGINT', 'DOUBLE', 'VARCHAR');
      case 'float':
      case 'double':
        return cases([
          [
            sql`${isA(json, 'BIGINT', 'UBIGINT', 'DOUBLE')} OR ${matches(unquoted(json), `NaN|-?Infinity|${LONG_NUMBER}`)}`,
            fromText,
          ],
        ]);
      case 'date':
      case 'timestamp':
      case 'timestamp_ntz': {
        const pattern = patternFor(type, options);
        const seconds =
          type.kind === 'timestamp' ? castSql(sql`TRY_CAST(${json} AS BIGINT)`, t.LONG, type, { orNull: true }) : NULL;
        const read = pattern === undefined ? fromText : parseByPattern(unquoted(json), pattern, type);
        return cases([
          [isA(json, 'VARCHAR'), read],
          [isA(json, 'BIGINT', 'UBIGINT'), seconds],
        ]);
      }
      default:
        return type.kind === 'void' ? NULL : when('BIGINT', 'UBIGINT');
    }
  });
  return as(converted, type);
}

function fieldsFromJson(json: DuckSql, type: t.StructType, options: Options): DuckSql {
  const members = type.fields.map((each) => fromJson(member(json, each.name), each.type, options));
  return packStruct(type, members);
}

/** Converts a list of JSON values. If one element does not fit the type, the whole list is null. */
function allFromJson(list: DuckSql, type: DataType, options: Options): DuckSql {
  return bind([list], (all) =>
    bind([mapList(all, (each) => fromJson(each, type, options))], (values) => {
      const present = mapList(all, (each) => sql`nullif(json_type(${each}), 'NULL')`);
      return cases([[sql`list_count(${values}) = list_count(${present})`, values]]);
    }),
  );
}

function hasLongDecimal(type: DataType): boolean {
  if (type.kind === 'struct') return type.fields.some((each) => hasLongDecimal(each.type));
  if (type.kind === 'array' || type.kind === 'map')
    return hasLongDecimal(type.kind === 'map' ? type.value : type.element);
  return type.kind === 'decimal' && type.precision > 15;
}

/** DuckDB reads a JSON fraction as a double, so a number with more digits than a double holds is quoted first. */
function withExactNumbers(json: DuckSql): DuckSql {
  const tokens = sql`regexp_extract_all(${json}, ${text(String.raw`(?s)"(?:[^"\\]|\\.)*"|-?\d[\d.eE+-]*|.`)})`;
  const protect = (token: DuckSql): DuckSql =>
    sql`if(contains(${token}, '.') AND ${matches(token, LONG_NUMBER)}, '"' || ${token} || '"', ${token})`;
  return joinList(mapList(tokens, protect), text(''));
}

/** Parses a schema that is given as DDL or as the JSON of a DataFrame's schema. */
function parseFields(schema: string): t.Schema {
  if (!schema.trimStart().startsWith('{')) return parseSchema(schema);
  try {
    return parseSchemaJson(schema);
  } catch (cause) {
    throw new SiltError('invalid', 'INVALID_SCHEMA', 'The schema is neither DDL nor the JSON of a struct type', {
      cause,
    });
  }
}

function schemaOfJson([sample]: Operand[], call: Call): Operand {
  const value = parseExactly(withDoubleQuotes(constantOf<string>(sample, call) ?? ''));
  if (value === undefined) throw invalidArgument(call, 'the text is not JSON');
  const written = (type: DataType): string => {
    if (type.kind === 'array') return `ARRAY<${written(type.element)}>`;
    if (type.kind !== 'struct') return typeSql(type);
    return `STRUCT<${type.fields.map((each) => `${quoteName(each.name)}: ${written(each.type)}`).join(', ')}>`;
  };
  return constant(STRING, written(finishType(typeOf(value, leafOfValue, 0), false) ?? t.structOf([])));
}

function parseJson([value, schema, given]: Operand[], call: Call): Operand {
  const ddl = constantOf<string>(schema, call) ?? '';
  const type = /^\s*(array|map|struct)\s*</i.test(ddl) ? parseType(ddl) : t.structOf(parseFields(ddl));
  const options = optionsOf(given, call, ['dateformat', 'timestampformat', 'timestampntzformat']);
  const parsed = bind([hasLongDecimal(type) ? withExactNumbers(value.sql) : value.sql], (s) => {
    // A malformed record gives a struct of nulls, and one object counts as an array of one.
    if (type.kind === 'struct')
      return cases([
        [sql`trim(${s}, ${text(' \t\r\n')}) <> ''`, bind([document(s)], (json) => fieldsFromJson(json, type, options))],
      ]);
    const ofStructs = type.kind === 'array' && type.element.kind === 'struct';
    return fromJson(
      ofStructs
        ? bind([document(s)], (json) => sql`if(${isA(json, 'OBJECT')}, json_array(${json}), ${json})`)
        : document(s),
      type,
      options,
    );
  });
  return operand(parsed, type);
}

function quoted(value: DuckSql): DuckSql {
  return as(sql`to_json(${value})`, STRING);
}

/** Writes a value as JSON text. A null gives SQL's null, not the text `null`. */
function toJson(value: DuckSql, type: DataType, options: Options): DuckSql {
  const inner = (part: DuckSql, of: DataType): DuckSql => sql`coalesce(${toJson(part, of, options)}, 'null')`;
  switch (type.kind) {
    case 'array': {
      const elements = mapList(value, (each) => inner(each, type.element));
      return enclosedList('[', elements, ',', ']');
    }
    case 'map': {
      const pair = (entry: DuckSql): DuckSql =>
        concat([quoted(toText(fieldAt(entry, 0), type.key)), text(':'), inner(fieldAt(entry, 1), type.value)]);
      return enclosedList('{', mapList(sql`map_entries(${value})`, pair), ',', '}');
    }
    case 'struct':
      return bind([value], (struct) => {
        const keepsNulls = options.get('ignorenullfields')?.toLowerCase() === 'false';
        const members = type.fields.map((each, i) =>
          concat([
            text(`${JSON.stringify(each.name)}:`),
            keepsNulls ? inner(fieldAt(struct, i), each.type) : toJson(fieldAt(struct, i), each.type, options),
          ]),
        );
        return unlessNull([struct], enclosedList('{', sql`[${members}]`, ',', '}'));
      });
    case 'string':
      return quoted(value);
    case 'binary':
      return quoted(sql`base64(${value})`);
    case 'float':
    case 'double':
      return bind(
        [toText(value, type)],
        (digits) => sql`if(regexp_matches(${digits}, '[NI]'), ${quoted(digits)}, ${digits})`,
      );
    default: {
      if (!isDatetime(type)) return toText(value, type);
      const standard =
        type.kind === 'date' ? 'yyyy-MM-dd' : `yyyy-MM-dd'T'HH:mm:ss.SSS${type.kind === 'timestamp' ? 'XXX' : ''}`;
      return quoted(formatByPattern(toLocal(value, type), patternFor(type, options) ?? standard));
    }
  }
}

export const JSON_FUNCTIONS: Library = {
  get_json_object: typed([STRING, STRING], getJsonObject),
  from_json: printedAs(
    ([value, schema]) => (/^\s*map\s*</i.test(schema) ? 'entries' : `from_json(${value})`),
    typed([STRING, STRING, optional(OPTIONS)], parseJson),
  ),
  to_json: printedAs(
    ([value]) => `to_json(${value})`,
    typed(['any', optional(OPTIONS)], ([{ sql: value, type, name }, given], call) => {
      if (!isNested(type)) throw wrongType('to_json needs a struct, an array or a map', { name, type });
      return operand(
        toJson(
          value,
          type,
          optionsOf(given, call, ['dateformat', 'timestampformat', 'timestampntzformat', 'ignorenullfields']),
        ),
        STRING,
      );
    }),
  ),
  schema_of_json: typed([STRING], schemaOfJson),
  json_array_length: simple([STRING], t.INTEGER, (s) =>
    bind([document(s)], (json) => cases([[isA(json, 'ARRAY'), sql`json_array_length(${json})`]])),
  ),
  json_object_keys: simple([STRING], t.arrayOf(STRING), (s) =>
    bind([document(s)], (json) => cases([[isA(json, 'OBJECT'), sql`json_keys(${json})`]])),
  ),
  json_tuple: {
    kind: 'generator',
    takes: [STRING, STRING, rest(STRING)],
    build: ([value, ...keys], call) => ({
      list: sql`[${document(value.sql)}]`,
      columns: (json) =>
        keys.map((key, i) => {
          const name = constantOf<string>(key, call);
          return operand(
            name === null ? as(NULL, STRING) : cases([[isA(json, 'OBJECT'), unquoted(member(json, name))]]),
            STRING,
            `c${i}`,
          );
        }),
    }),
  },
};

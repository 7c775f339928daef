import * as t from '../../core/types.js';
import type { MapType } from '../../core/types.js';
import { fieldAt, sql, type DuckSql } from '../../relation/relation.js';
import { sqlError } from '../errors.js';
import { cast, packStruct } from '../semantics/cast.js';
import { commonType, isOrderable, mismatch, wrongType } from '../semantics/coercion.js';
import { unify } from '../semantics/comparison.js';
import { arrayFrom } from '../semantics/construct.js';
import { as, bind, cases, mapList, unlessNull } from '../semantics/emit.js';
import { operand, sqlOf, storable, type Operand } from '../semantics/typed.js';
import { elementOf } from './arrays.js';
import { constantOf, rest, printedAs, typed, type Call, type Library } from './define.js';

export function mapTypeOf(map: Operand): MapType {
  return map.type as MapType;
}

/** Builds a map from a list of pairs. DuckDB refuses null and repeated keys, as Spark does. */
export function mapFromPairs(pairs: DuckSql, type: MapType): Operand {
  if (!isOrderable(type.key)) throw mismatch("A map's keys cannot hold maps");
  const map = bind([pairs], (all) => sql`map(${[0, 1].map((side) => mapList(all, (pair) => fieldAt(pair, side)))})`);
  return operand(as(map, type), type);
}

function fromArrays([keys, values]: Operand[]): Operand {
  const type = t.mapOf(elementOf(keys), elementOf(values));
  if (!isOrderable(type.key)) throw mismatch("A map's keys cannot hold maps");
  const [known, knownValues] = [keys.value, values.value];
  const value =
    Array.isArray(known) &&
    Array.isArray(knownValues) &&
    known.length === knownValues.length &&
    new Set([null, ...known]).size > known.length
      ? known.map((key, i) => [key, knownValues[i]])
      : undefined;
  return { ...operand(as(sql`map(${keys.sql}, ${values.sql})`, type), type), value };
}

function pairsOf(args: Operand[], { name }: Call): [Operand[], Operand[]] {
  if (args.length % 2 === 1) throw sqlError('WRONG_NUM_ARGS', `${name} takes an even number of arguments`);
  return [args.filter((_, i) => i % 2 === 0), args.filter((_, i) => i % 2 === 1)];
}

function struct(names: string[], values: Operand[]): Operand {
  const type = t.structOf(values.map((each, i) => t.field(names[i], storable(each.type))));
  return operand(packStruct(type, sqlOf(values)), type, '', false);
}

export const MAPS: Library = {
  struct: printedAs(
    (names, { keywords, labels }) =>
      keywords
        ? `named_struct(${names.map((name, i) => `${labels[i] ?? `col${i + 1}`}, ${name}`).join(', ')})`
        : undefined,
    typed([rest('any')], (args, { labels }) =>
      struct(
        args.map((_, i) => labels[i] ?? `col${i + 1}`),
        args,
      ),
    ),
  ),
  named_struct: typed([rest('any')], (args, call) => {
    const [names, values] = pairsOf(args, call);
    const other = names.find(({ type }) => type.kind !== 'string');
    if (other) throw wrongType('The name of a field is text', other);
    const fieldNames = names.map((each) => constantOf<string>(each, call) ?? '');
    return struct(fieldNames, values);
  }),
  map: typed([rest('any')], (args, call) => fromArrays(pairsOf(args, call).map(arrayFrom))),
  map_from_arrays: typed(['array', 'array'], fromArrays),
  map_from_entries: typed(['array'], ([array]) => {
    const entry = elementOf(array);
    if (entry.kind !== 'struct' || entry.fields.length !== 2) {
      throw wrongType('map_from_entries needs an array of pairs', array);
    }
    const whole = bind([array.sql], (all) => cases([[sql`list_count(${all}) = len(${all})`, all]]));
    return mapFromPairs(whole, t.mapOf(entry.fields[0].type, entry.fields[1].type));
  }),
  map_concat: typed(['map', rest('map')], (args) => {
    const { values, type } = unify(args, 'The maps of map_concat');
    const entries = values.map((each) => sql`map_entries(${each.sql})`);
    return mapFromPairs(
      bind(entries, (...lists) => unlessNull(lists, sql`list_concat(${lists})`)),
      type as MapType,
    );
  }),
  map_keys: typed(['map'], ([map]) => operand(sql`map_keys(${map.sql})`, t.arrayOf(mapTypeOf(map).key))),
  map_values: typed(['map'], ([map]) => operand(sql`map_values(${map.sql})`, t.arrayOf(mapTypeOf(map).value))),
  map_entries: typed(['map'], ([map]) => {
    const { key, value } = mapTypeOf(map);
    return operand(sql`map_entries(${map.sql})`, t.arrayOf(t.structOf([t.field('key', key), t.field('value', value)])));
  }),
  map_contains_key: typed(['map', 'any'], ([map, key]) => {
    const own = mapTypeOf(map).key;
    const type = storable(commonType([own, key.type], 'The keys of map_contains_key', false));
    const keys = cast(operand(sql`map_keys(${map.sql})`, t.arrayOf(own)), t.arrayOf(type));
    return operand(sql`list_contains(${keys.sql}, ${cast(key, type).sql})`, t.BOOLEAN);
  }),
};

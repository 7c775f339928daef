import * as t from '../../core/types.js';
import type { DataType } from '../../core/types.js';
import { fieldAt, sql, type DuckSql } from '../../relation/relation.js';
import { cast } from '../semantics/cast.js';
import { commonType, mismatch } from '../semantics/coercion.js';
import { as, bind, cases, filterList, mapList, reduceList, unlessNull } from '../semantics/emit.js';
import { identical, operand, storable, typeSql, withOperands, type Operand } from '../semantics/typed.js';
import { distinct, elementOf, positions, sorted } from './arrays.js';
import { optional, printedAs, typed, type Argument, type Call, type ValueFunction, type Library } from './define.js';
import { mapFromPairs, mapTypeOf } from './maps.js';

function apply(lambda: Argument, ...parameters: Operand[]): Operand {
  return (lambda.apply as NonNullable<Argument['apply']>)(...parameters);
}

/** Applies a lambda to an element. A second parameter, if there is one, gets the element's index from 0. */
function applyToElement(lambda: Argument, array: Operand, element: DuckSql, position: DuckSql): Operand {
  const index = operand(as(sql`${position} - 1`, t.INTEGER), t.INTEGER);
  return apply(lambda, operand(element, elementOf(array)), ...(lambda.arity === 2 ? [index] : []));
}

function applyToEntry(lambda: Argument, map: Operand, entry: DuckSql): Operand {
  const { key, value } = mapTypeOf(map);
  return apply(lambda, operand(fieldAt(entry, 0), key), operand(fieldAt(entry, 1), value));
}

function booleanResult(result: Operand, { name }: Call): DuckSql {
  if (result.type.kind === 'boolean' || result.type.kind === 'void') return cast(result, t.BOOLEAN).sql;
  throw mismatch(`The lambda of ${name} must give a BOOLEAN, not ${typeSql(result.type)}`);
}

/** Maps a list with `body`, whose result also decides the element type of the array. */
function mapped(list: DuckSql, body: (element: DuckSql, position: DuckSql) => Operand): Operand {
  let type: DataType = t.VOID;
  const result = mapList(list, (element, position) => {
    const value = body(element, position);
    type = storable(value.type);
    return value.sql;
  });
  return operand(result, t.arrayOf(type));
}

/** Declares `exists` or `forall`. If no element decides the result and one gives null, the result is null. */
function quantifier(deciding: DuckSql): ValueFunction {
  return typed(['array', 'lambda'], ([array, lambda], call) => {
    const tests = mapList(array.sql, (each) => booleanResult(apply(lambda, operand(each, elementOf(array))), call));
    const answer = bind([tests], (all) =>
      cases([
        [sql`list_contains(${all}, ${deciding})`, deciding],
        [sql`list_count(${all}) = len(${all})`, sql`NOT ${deciding}`],
      ]),
    );
    return operand(answer, t.BOOLEAN);
  });
}

function reduce([array, start, merge, finish]: Argument[], call: Call): Operand {
  const { type } = start;
  return withOperands([array, start], (list, first) => {
    const total = reduceList(list.sql, first.sql, (sofar, element) => {
      const next = apply(merge, operand(sofar, type), operand(element, elementOf(array)));
      if (identical(next.type, type) || (next.type.kind === 'struct' && type.kind === 'struct'))
        return cast(next, type).sql;
      throw mismatch(`The lambda of ${call.name} gives ${typeSql(next.type)}, but its start is ${typeSql(type)}`);
    });
    const result = finish
      ? withOperands([operand(total, type)], (value) => apply(finish, value))
      : operand(total, type);
    return operand(unlessNull([list.sql], result.sql), result.type);
  });
}

/** Sorts with a comparator. Each element is ranked by the number of elements that the comparator puts before it. */
function sortBy(array: Operand, comparator: Argument): Operand {
  const type = elementOf(array);
  const list = bind([array.sql], (all) => {
    const ranks = mapList(all, (element) => {
      const before = filterList(
        all,
        (other) => sql`${cast(apply(comparator, operand(other, type), operand(element, type)), t.INTEGER).sql} < 0`,
      );
      return sql`len(${before})`;
    });
    return sql`list_select(${all}, list_grade_up(${ranks}))`;
  });
  return operand(list, array.type);
}

function transformMap(side: 'key' | 'value'): ValueFunction {
  return typed(['map', 'lambda'], ([map, lambda]) => {
    let type = mapTypeOf(map);
    const pairs = mapList(sql`map_entries(${map.sql})`, (entry) => {
      const changed = applyToEntry(lambda, map, entry);
      type = { ...type, [side]: storable(changed.type) };
      return sql`row(${side === 'key' ? [changed.sql, fieldAt(entry, 1)] : [fieldAt(entry, 0), changed.sql]})`;
    });
    return mapFromPairs(pairs, type);
  });
}

function zipMaps([left, right, lambda]: Argument[]): Operand {
  const key = storable(commonType([mapTypeOf(left).key, mapTypeOf(right).key], 'The keys of map_zip_with', false));
  const maps = [left, right].map((each) => cast(each, t.mapOf(key, mapTypeOf(each).value)));
  return withOperands(maps, (a, b) => {
    const keys = unlessNull([a.sql, b.sql], distinct(sql`list_concat(map_keys(${a.sql}), map_keys(${b.sql}))`));
    const values = mapped(keys, (each) =>
      apply(
        lambda,
        operand(each, key),
        ...[a, b].map((map) => operand(sql`map_extract_value(${map.sql}, ${each})`, mapTypeOf(map).value)),
      ),
    );
    return operand(sql`map(${keys}, ${values.sql})`, t.mapOf(key, elementOf(values)));
  });
}

/** The name that Spark prints for every parameter of a lambda. */
export const LAMBDA_VARIABLE = 'namedlambdavariable()';

export const LAMBDAS: Library = {
  transform: typed(['array', 'lambda'], ([array, lambda]) =>
    mapped(array.sql, (each, i) => applyToElement(lambda, array, each, i)),
  ),
  filter: typed(['array', 'lambda'], ([array, lambda], call) =>
    operand(
      filterList(array.sql, (each, i) => booleanResult(applyToElement(lambda, array, each, i), call)),
      array.type,
    ),
  ),
  exists: quantifier(sql`true`),
  forall: quantifier(sql`false`),
  'aggregate reduce': printedAs(
    ([array, start, merge, finish = `lambdafunction(${LAMBDA_VARIABLE}, ${LAMBDA_VARIABLE})`], { name }) =>
      `${name}(${array}, ${start}, ${merge}, ${finish})`,
    typed(['array', 'any', 'lambda', optional('lambda')], reduce),
  ),
  zip_with: typed(['array', 'array', 'lambda'], ([left, right, lambda]) =>
    withOperands([left, right], (a, b) =>
      mapped(unlessNull([a.sql, b.sql], positions([a.sql, b.sql])), (i) =>
        apply(lambda, ...[a, b].map((each) => operand(sql`${each.sql}[${i}]`, elementOf(each)))),
      ),
    ),
  ),
  array_sort: typed(['array', optional('lambda')], ([array, comparator]) =>
    comparator ? sortBy(array, comparator) : operand(sorted(array.sql, elementOf(array), 'ASC', 'LAST'), array.type),
  ),
  map_filter: typed(['map', 'lambda'], ([map, lambda], call) =>
    mapFromPairs(
      filterList(sql`map_entries(${map.sql})`, (entry) => booleanResult(applyToEntry(lambda, map, entry), call)),
      mapTypeOf(map),
    ),
  ),
  transform_keys: transformMap('key'),
  transform_values: transformMap('value'),
  map_zip_with: typed(['map', 'map', 'lambda'], zipMaps),
};

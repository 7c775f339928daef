import * as t from '../../core/types.js';
import type { DataType } from '../../core/types.js';
import { sql } from '../../relation/relation.js';
import { cast } from '../semantics/cast.js';
import {
  caseWhen,
  coalesce,
  compare,
  isNull,
  not,
  requireOrderable,
  sortable,
  unify,
} from '../semantics/comparison.js';
import { as, bind, cases, failure, mapList, NULL, withoutNulls } from '../semantics/emit.js';
import { constant, isNested, nameOfType, operand, sqlOf, withOperands, type Operand } from '../semantics/typed.js';
import { optional, rest, printedAs, simple, typed, type Definition, type Library } from './define.js';

const ZERO = constant(t.INTEGER, 0);

function nullIf(value: Operand, other: Operand): Operand {
  return withOperands([value, other], (a, b) => caseWhen([[compare('=', a, b), constant(a.type, null)]], a, 'nullif'));
}

function extreme(name: 'greatest' | 'least'): Definition {
  return typed(['any', 'any', rest('any')], (args) => {
    const { values, type } = unify(args, `The arguments of ${name}`, false);
    requireOrderable(type, name);
    const list = sqlOf(values);
    if (!isNested(type)) return operand(name === 'least' ? sql`least(${list})` : sql`greatest(${list})`, type);
    const picked = bind([withoutNulls(sql`[${list}]`)], (present) => {
      const ranks = sql`list_grade_up(${mapList(present, (each) => sortable(each, type))})`;
      return sql`${present}[${ranks}[${name === 'least' ? 1 : -1}]]`;
    });
    return operand(picked, type);
  });
}

/** Declares a function that is a cast, such as `int(x)`. */
function conversion(type: DataType): Definition {
  return printedAs(
    ([name], { labels }) => labels[0] ?? name,
    typed(['any'], ([value]) => cast(value, type)),
  );
}

export const CONDITIONALS: Library = {
  coalesce: typed(['any', rest('any')], coalesce),
  'nvl ifnull': typed(['any', 'any'], coalesce),
  nvl2: typed(['any', 'any', 'any'], ([value, then, otherwise]) =>
    caseWhen([[isNull(value, true), then]], otherwise, 'nvl2'),
  ),
  'if iff': printedAs(
    (names) => `(IF(${names.join(', ')}))`,
    typed(['any', 'any', 'any'], ([when, then, otherwise]) => caseWhen([[when, then]], otherwise, 'if')),
  ),
  nullif: typed(['any', 'any'], ([a, b]) => nullIf(a, b)),
  nullifzero: typed(['any'], ([value]) => nullIf(value, ZERO)),
  zeroifnull: typed(['any'], ([value]) => coalesce([value, ZERO])),
  isnull: printedAs(
    ([name]) => `(${name} IS NULL)`,
    typed(['any'], ([value]) => isNull(value, false)),
  ),
  isnotnull: printedAs(
    ([name]) => `(${name} IS NOT NULL)`,
    typed(['any'], ([value]) => isNull(value, true)),
  ),
  not: printedAs(
    ([name]) => `(NOT ${name})`,
    typed(['any'], ([value]) => not(value)),
  ),
  equal_null: typed(['any', 'any'], ([a, b]) => compare('<=>', a, b)),
  isnan: simple([t.DOUBLE], t.BOOLEAN, (x) => sql`coalesce(isnan(${x}), false)`),
  nanvl: typed(['number', 'number'], (args) => {
    const type = args.every((each) => each.type.kind === 'float') ? t.FLOAT : t.DOUBLE;
    return operand(
      bind(
        args.map((each) => cast(each, type).sql),
        (a, b) => cases([[sql`isnan(${a})`, b]], a),
      ),
      type,
    );
  }),
  greatest: extreme('greatest'),
  least: extreme('least'),
  raise_error: printedAs(
    ([message]) => `raise_error(USER_RAISED_EXCEPTION, map(errorMessage, ${message}))`,
    typed([t.STRING], ([message]) => operand(failure(t.VOID, 'USER_RAISED_EXCEPTION', { value: message.sql }), t.VOID)),
  ),
  assert_true: printedAs(
    ([test, message = `'${test}' is not true!`]) => `assert_true(${test}, ${message})`,
    typed([t.BOOLEAN, optional(t.STRING)], ([test, message]) => {
      const fail = failure(
        t.VOID,
        'USER_RAISED_EXCEPTION',
        message ? { value: message.sql } : `'${test.name}' is not true!`,
      );
      return operand(cases([[test.sql, as(NULL, t.VOID)]], fail), t.VOID);
    }),
  ),
  typeof: typed(['any'], ([{ type }]) => constant(t.STRING, nameOfType(type))),
  'current_database current_schema': printedAs(
    'current_schema',
    typed([], (_, { environment }) => constant(t.STRING, environment.database)),
  ),
  current_catalog: typed([], () => constant(t.STRING, 'spark_catalog')),
  'current_user session_user user': typed([], (_, { environment }) => constant(t.STRING, environment.user ?? 'silt')),
  boolean: conversion(t.BOOLEAN),
  tinyint: conversion(t.BYTE),
  smallint: conversion(t.SHORT),
  int: conversion(t.INTEGER),
  bigint: conversion(t.LONG),
  float: conversion(t.FLOAT),
  double: conversion(t.DOUBLE),
  decimal: conversion(t.decimal(10, 0)),
  string: conversion(t.STRING),
  binary: conversion(t.BINARY),
  date: conversion(t.DATE),
  timestamp: conversion(t.TIMESTAMP),
};

import { sql, type DuckSql } from '../../relation/relation.js';
import type { Expr, SortKey } from '../ast.js';
import { located, sqlError } from '../errors.js';
import type { Ordering } from '../functions/define.js';
import { requireOrderable, sortable } from '../semantics/comparison.js';
import { sqlOf } from '../semantics/typed.js';
import type { Operand } from '../semantics/typed.js';
import { translate } from './expressions.js';
import type { Scope } from './scope.js';

export function translateSortKey(key: SortKey, scope: Scope, value = translate(key.expr, scope)): Ordering {
  located(key.expr.at, () => requireOrderable(value.type, 'ORDER BY'));
  const direction = sql`${key.descending ? sql`DESC` : sql`ASC`} NULLS ${key.nullsFirst ? sql`FIRST` : sql`LAST`}`;
  return {
    value,
    descending: key.descending,
    direction,
    sql: sql`${sortable(value.sql, value.type)} ${direction}`,
    name: `${value.name} ${direction}`,
  };
}

/** The index of the select item that a whole number in ORDER BY or GROUP BY stands for. */
export function ordinalOf(expr: Expr, count: number, clause: 'ORDER' | 'GROUP'): number | undefined {
  if (expr.kind !== 'literal' || expr.type.kind !== 'integer') return undefined;
  const position = expr.value as number;
  if (position >= 1 && position <= count) return position - 1;
  const message = `${clause} BY ${position} is outside the select list, which has ${count} items`;
  throw sqlError(`${clause}_BY_POS_OUT_OF_RANGE`, message, expr.at);
}

/** Translates the ORDER BY clause of a query whose columns are `output`. The SQL is empty if nothing is sorted. */
export function translateOrderBy(keys: readonly SortKey[], output: readonly Operand[], scope: Scope): DuckSql {
  const [first] = keys;
  const isAll =
    keys.length === 1 &&
    first.expr.kind === 'name' &&
    /^all$/i.test(first.expr.parts.join('.')) &&
    !scope.find(first.expr);
  const orderings = isAll
    ? output.map((value) => translateSortKey(first, scope, value))
    : keys.map((key) => translateSortKey(key, scope, output[ordinalOf(key.expr, output.length, 'ORDER') ?? -1]));
  // Constant keys are dropped: they do not affect the order, and DuckDB refuses some of them.
  const effective = orderings.filter(({ value }) => value.value === undefined);
  return effective.length === 0 ? sql`` : sql` ORDER BY ${sqlOf(effective)}`;
}

/** Pushes a filter on a query's result down to its FROM clause, so that files can be skipped. */
import { sameName } from '../../core/types.js';
import { UNKNOWN, type ColumnPath, type Predicate } from '../../delta/predicate.js';
import type { Expr, Query, Select } from '../ast.js';
import { descendants, present, withoutAlias } from '../tree.js';
import { combine, negated } from './skipping.js';

/** Calls whose value for one row depends on which other rows there are. */
const SEES_OTHER_ROWS = new Set(['monotonically_increasing_id', 'session_window', 'window']);

/** Tests whether filtering a query's input gives the same rows as filtering its result. */
export function passesFilters({ body, orderBy, limit, offset }: Query): boolean {
  if (limit || offset || body.kind !== 'select' || body.groupBy?.kind === 'sets') return false;
  const keys = body.groupBy?.kind === 'keys' ? body.groupBy.keys : [];
  const exprs = present([...body.items, ...keys, body.having, body.qualify, ...orderBy.map((key) => key.expr)]);
  const seesOthers = (expr: Expr): boolean => expr.kind === 'call' && (!!expr.over || SEES_OTHER_ROWS.has(expr.name));
  return !exprs.flatMap(descendants).some(seesOthers);
}

/** The name in the FROM clause that a result column copies unchanged, or undefined if the column is computed. */
export function inputNameOf({ items }: Select, column: ColumnPath): string[] | undefined {
  // The first part of a longer path could be taken for the name of a table.
  if (column.length > 1) return undefined;
  const isIt = (name: string | undefined): boolean => name !== undefined && sameName(name, column[0]);
  const item = items.find((each) =>
    each.kind === 'alias' ? each.names.some(isIt) : each.kind === 'name' && isIt(each.parts.at(-1)),
  );
  const value = item && withoutAlias(item);
  if (value) return value.kind === 'name' ? value.parts : undefined;
  const [star, ...others] = items.filter((each) => each.kind === 'star');
  if (!star || others.length > 0 || star.except.some((parts) => parts.some(isIt))) return undefined;
  return [...star.qualifier, column[0]];
}

/** Rewrites a predicate with the columns that `counterpart` gives. A test of a column that has none becomes unknown. */
export function overColumns(
  predicate: Predicate,
  counterpart: (column: ColumnPath) => ColumnPath | undefined,
): Predicate {
  switch (predicate.kind) {
    case 'unknown':
      return predicate;
    case 'and':
    case 'or': {
      const operands = predicate.operands.map((each) => overColumns(each, counterpart));
      return combine(predicate.kind, operands);
    }
    case 'not':
      return negated(overColumns(predicate.operand, counterpart));
    default: {
      const column = counterpart(predicate.column);
      return column ? { ...predicate, column } : UNKNOWN;
    }
  }
}

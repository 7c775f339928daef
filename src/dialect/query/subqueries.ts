import { BOOLEAN } from '../../core/types.js';
import { sql } from '../../relation/relation.js';
import type { ExprOf } from '../ast.js';
import { sqlError } from '../errors.js';
import { mismatch } from '../semantics/coercion.js';
import { comparable } from '../semantics/comparison.js';
import { listNames, operand, type Operand } from '../semantics/typed.js';
import { translate } from './expressions.js';
import { translateBody } from './queries.js';
import { rowsOf, type Scope } from './scope.js';

export function translateSubquery(expr: ExprOf<'subquery' | 'exists' | 'in-query'>, scope: Scope): Operand {
  if (!scope.sources) throw sqlError('UNSUPPORTED_SUBQUERY_EXPRESSION_CATEGORY', 'A subquery cannot be used here');
  const { from, columns } = rowsOf(translateBody(expr.query, scope), scope);
  if (expr.kind === 'exists') return operand(sql`(EXISTS (SELECT 1 FROM ${from}))`, BOOLEAN, 'exists()', false);
  if (expr.kind === 'subquery') {
    if (columns.length !== 1) {
      const message = `A subquery that stands for one value must have one column, not ${columns.length}`;
      throw sqlError('INVALID_SUBQUERY_EXPRESSION', message);
    }
    return operand(sql`(SELECT ${columns[0].sql} FROM ${from})`, columns[0].type, 'scalarsubquery()');
  }
  const isRow = expr.operand.kind === 'call' && expr.operand.name === 'struct' && expr.operand.keywords;
  const values = (isRow ? (expr.operand as ExprOf<'call'>).args : [expr.operand]).map((each) => translate(each, scope));
  if (values.length !== columns.length) {
    throw mismatch(`IN has ${values.length} values on its left, but its subquery has ${columns.length} columns`);
  }
  const pairs = values.map((value, i) => comparable([value, columns[i]], 'IN'));
  const [left, right] = [0, 1].map((side) => pairs.map((pair) => pair[side].sql));
  const name = `(${listNames(values)} IN (listquery()))`;
  return operand(sql`((${left}) IN (SELECT ${right} FROM ${from}))`, BOOLEAN, name);
}

import { suggestion } from '../../core/suggest.js';
import * as t from '../../core/types.js';
import { allOf, sql, type DuckSql } from '../../relation/relation.js';
import type { Expr, ExprOf } from '../ast.js';
import { located, sqlError, unsupported } from '../errors.js';
import {
  checkArity,
  coerceArguments,
  type Argument,
  type Call,
  type Definition,
  type Generated,
} from '../functions/define.js';
import { LAMBDA_VARIABLE } from '../functions/lambdas.js';
import { FUNCTIONS } from '../functions/library.js';
import { as, cases, keyword, mayFail, NULL } from '../semantics/emit.js';
import { operand, type Operand } from '../semantics/typed.js';
import { descendants } from '../tree.js';
import { translate, translateCondition } from './expressions.js';
import { translateSortKey } from './ordering.js';
import { referenceTo, shadowed, type Scope } from './scope.js';
import { expandStars, labelOf } from './stars.js';
import { translateWindow } from './windows.js';

type CallExpr = ExprOf<'call'>;

export function translateCall(expr: CallExpr, scope: Scope): Operand {
  if (expr.name === 'grouping' || expr.name === 'grouping_id') return grouping(expr, scope);
  if (expr.name === 'input_file_name' && expr.args.length === 0) return fileName(expr, scope);
  if (expr.name === 'monotonically_increasing_id' && expr.args.length === 0) return rowId(scope);
  const definition = definitionOf(expr);
  if (definition.kind === 'generator') {
    const message = `${expr.name} makes rows, so it must be a whole item of a select list or follow LATERAL VIEW`;
    throw sqlError('UNSUPPORTED_GENERATOR', message);
  }
  const { args, call, name } =
    definition.kind === 'scalar' ? prepare(expr, definition, scope) : prepareAggregate(expr, definition, scope);
  const { sql, type, nullable, value } = definition.build(args, call);
  return { sql, type, nullable, value, name: name() };
}

export function translateGenerator(expr: CallExpr, scope: Scope): Generated {
  return located(expr.at, () => {
    const definition = definitionOf(expr);
    if (definition.kind !== 'generator') {
      throw sqlError('UNSUPPORTED_GENERATOR', `${expr.name} does not make rows, as explode does`);
    }
    const { args, call } = prepare(expr, definition, scope);
    return definition.build(args, call);
  });
}

function definitionOf(expr: CallExpr): Definition {
  const { name } = expr;
  const definition = FUNCTIONS.get(name);
  if (!definition) {
    if (name === 'window' || name === 'session_window')
      throw sqlError('INVALID_WINDOW', `${name}(…) belongs in GROUP BY or in the select list`);
    if (name === 'identifier') throw unsupported('IDENTIFIER of anything but text and parameters joined by ||');
    const message = `The function ${name} does not exist, or Silt cannot give Spark's answer for it.`;
    throw sqlError('UNRESOLVED_ROUTINE', message + suggestion(name, FUNCTIONS.keys()));
  }
  const { kind, allows = [] } = definition;
  const refused = [
    expr.distinct && kind !== 'aggregate' && 'DISTINCT',
    expr.filter && kind !== 'aggregate' && 'FILTER',
    expr.ignoreNulls && !allows.includes('IGNORE NULLS') && 'IGNORE NULLS',
    expr.withinGroup && !allows.includes('WITHIN GROUP') && 'WITHIN GROUP',
  ].find(Boolean);
  if (refused) throw sqlError('INVALID_SQL_SYNTAX', `${name} does not take ${refused}`);
  if (expr.over && kind !== 'aggregate' && kind !== 'window') {
    const message = `${name} is no aggregate or window function, so it does not take OVER`;
    throw sqlError('UNSUPPORTED_EXPR_FOR_WINDOW', message);
  }
  if (!expr.over && kind === 'window') throw sqlError('WINDOW_FUNCTION_WITHOUT_OVER_CLAUSE', `${name} needs OVER`);
  return definition;
}

interface Prepared {
  args: Argument[];
  call: Call;
  /** The call's printed name. It is known only after `build`, which translates the bodies of lambda arguments. */
  name: () => string;
}

function prepare(expr: CallExpr, definition: Definition, scope: Scope): Prepared {
  const [first] = expr.args;
  const countsRows = expr.name === 'count' && !expr.distinct && first?.kind === 'star' && first.qualifier.length === 0;
  const exprs: Expr[] = countsRows
    ? [{ kind: 'literal', at: expr.at, type: t.INTEGER, value: 1 }]
    : expandStars(expr.args, scope.columns);
  checkArity(expr.name, definition, exprs.length);
  const given = exprs.map((each) => (each.kind === 'lambda' ? lambdaArgument(each, scope) : translate(each, scope)));
  const args = coerceArguments(expr.name, definition, given, scope.environment.now);
  const call: Call = {
    name: expr.name,
    environment: scope.environment,
    labels: exprs.map(labelOf),
    types: given.map((each) => each.type),
    keywords: expr.keywords === true,
    distinct: expr.distinct === true,
    ignoreNulls: expr.ignoreNulls === true,
    windowed: expr.over !== undefined,
    order: (expr.withinGroup ?? []).map((key) => translateSortKey(key, scope)),
    aggregate: () => NULL,
  };
  const name = (): string => {
    const names = args.map((each) => each.name);
    return definition.label?.(names, call) ?? `${expr.name}(${expr.distinct ? 'DISTINCT ' : ''}${names.join(', ')})`;
  };
  return { args, call, name };
}

function lambdaArgument({ parameters, body, at }: ExprOf<'lambda'>, scope: Scope): Argument {
  const argument = {
    ...operand(NULL, t.VOID, 'a lambda'),
    arity: parameters.length,
    apply(...values: Operand[]): Operand {
      if (values.length !== parameters.length) {
        throw sqlError('INVALID_LAMBDA_FUNCTION_CALL', `This lambda must have ${values.length} parameters`, at);
      }
      const inner = shadowed({ ...scope, sources: undefined }, parameters, (i) => values[i]);
      const find: Scope['find'] = (name) => {
        const found = inner.find(name);
        const isParameter = parameters.some((each) => t.sameName(each, name.parts[0]));
        return found && isParameter ? { ...found, name: [LAMBDA_VARIABLE, ...name.parts.slice(1)].join('.') } : found;
      };
      const result = translate(body, { ...inner, find });
      argument.name = `lambdafunction(${[result.name, ...parameters.map(() => LAMBDA_VARIABLE)].join(', ')})`;
      return result;
    },
  };
  return argument;
}

function prepareAggregate(expr: CallExpr, definition: Definition, scope: Scope): Prepared {
  const { groups } = scope;
  const window = expr.over && translateWindow(expr, expr.over, definition, scope);
  const place = window ?? groups;
  if (!place) {
    const message = `The aggregate function ${expr.name} cannot be used here: in WHERE, ON, GROUP BY or another aggregate`;
    throw sqlError('INVALID_AGGREGATE_PLACE', message);
  }
  if (!window && readsOnlyOuterColumns(expr, place.input))
    throw unsupported(`In a subquery, ${expr.name} of nothing but the outer query's columns`);
  const { args, call, name } = prepare(expr, definition, place.input);
  const filter = expr.filter && translateCondition(expr.filter, place.input, 'FILTER');
  const aggregate: Call['aggregate'] = (duckName, values, { where, suffix, distinct = call.distinct } = {}) => {
    // DuckDB evaluates the arguments even for rows that FILTER drops, so one that can fail is put under the filter too.
    // With DISTINCT and an ORDER BY that is not possible, since the arguments must equal the sort keys.
    const guarded = (value: DuckSql): DuckSql =>
      filter && mayFail(value) && !(distinct && suffix) ? cases([[filter, value]]) : value;
    const conditions = [filter, where && guarded(where)].filter((each) => each !== undefined);
    const filtered: DuckSql = conditions.length > 0 ? sql` FILTER (WHERE ${allOf(conditions)})` : sql``;
    const inside = sql`${distinct ? sql`DISTINCT ` : sql``}${values.map(guarded)} ${suffix ?? sql``}`;
    return place.add(sql`${keyword(duckName)}(${inside})${filtered}`);
  };
  const filterName = expr.filter ? ` FILTER (WHERE ${translate(expr.filter, place.input).name})` : '';
  return { args, call: { ...call, aggregate }, name: () => name() + filterName + (window?.name ?? '') };
}

/** In standard SQL, an aggregate in a subquery that reads only the outer query's columns belongs to the outer query. */
function readsOnlyOuterColumns({ args }: CallExpr, scope: Scope): boolean {
  const names = args.flatMap(descendants).filter((each) => each.kind === 'name');
  const reads = (level?: Scope): boolean =>
    level !== undefined && names.some((name) => referenceTo(name, level.columns));
  const outerReads = (level?: Scope): boolean => level !== undefined && (reads(level) || outerReads(level.outer));
  return !reads(scope) && outerReads(scope.outer);
}

function fileName({ at }: CallExpr, scope: Scope): Operand {
  const path = scope.find({ kind: 'name', at, parts: ['_metadata', 'file_path'] });
  if (!path) throw unsupported('input_file_name where there is no _metadata column');
  return { ...path, name: 'input_file_name()' };
}

function rowId({ windows }: Scope): Operand {
  if (!windows) throw unsupported('monotonically_increasing_id outside a select list');
  return operand(windows.layers.add(sql`row_number() OVER () - 1`), t.LONG, 'monotonically_increasing_id()', false);
}

function grouping({ name, args }: CallExpr, { groups }: Scope): Operand {
  if (!groups) throw sqlError('UNSUPPORTED_GROUPING_EXPRESSION', `${name} needs ROLLUP, CUBE or GROUPING SETS`);
  if (name === 'grouping' && args.length !== 1) throw sqlError('WRONG_NUM_ARGS', 'grouping takes 1 argument');
  const type = name === 'grouping' ? t.BYTE : t.LONG;
  const shown = `${name}(${args.map((each) => translate(each, groups.input).name).join(', ')})`;
  return operand(as(groups.groupingBits(args), type), type, shown, false);
}

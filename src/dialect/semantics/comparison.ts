import * as t from '../../core/types.js';
import { fieldAt, sql, type DuckSql } from '../../relation/relation.js';
import type { Comparison, SqlType } from '../ast.js';
import { cast } from './cast.js';
import { commonType, decimalOf, findCommonType, isOrderable, mismatch, wrongType } from './coercion.js';
import { bind, cases, keyword, mapList, mayFail } from './emit.js';
import { isInterval, isNested, operand, sqlOf, typeSql, type Operand } from './typed.js';

export function requireOrderable(type: SqlType, what: string): void {
  if (!isOrderable(type)) throw mismatch(`${what} cannot compare values of the type ${typeSql(type)}`);
}

/** A sort key that DuckDB orders as Spark orders `value`. Inside arrays and structs, Spark puts nulls first. */
export function sortable(value: DuckSql, type: SqlType): DuckSql {
  const flagged = (part: DuckSql, of: SqlType): DuckSql => sql`row(${part} IS NOT NULL, ${sortable(part, of)})`;
  if (type.kind === 'array') return mapList(value, (element) => flagged(element, type.element));
  if (type.kind !== 'struct') return value;
  return bind([value], (struct) =>
    cases([
      [sql`${struct} IS NOT NULL`, sql`row(${type.fields.map((each, i) => flagged(fieldAt(struct, i), each.type))})`],
    ]),
  );
}

/** Gives a struct type the field names of `model`, because Spark compares structs by position. */
function renamedLike(type: SqlType, model: SqlType): SqlType {
  if (type.kind !== 'struct' || model.kind !== 'struct' || type.fields.length !== model.fields.length) return type;
  return t.structOf(
    model.fields.map((each, i) => t.field(each.name, renamedLike(type.fields[i].type, each.type) as t.DataType)),
  );
}

export function comparable(operands: Operand[], what: string): Operand[] {
  const types = operands.map(({ type }) => renamedLike(type, operands[0].type));
  const type = commonType(types, `The operands of ${what}`, !types.some(isNested));
  requireOrderable(type, what);
  return operands.map((each) => (isInterval(each.type) ? each : cast(each, type)));
}

export function compare(operator: Comparison, left: Operand, right: Operand): Operand {
  const name = operator === '<>' ? `(NOT (${left.name} = ${right.name}))` : `(${left.name} ${operator} ${right.name})`;
  const decimals = findCommonType([left.type, right.type])?.kind === 'decimal';
  const sides = [left, right].map((each) => (decimals && each.literal ? cast(each, decimalOf(each)) : each));
  const [a, b] = comparable(sides, name).map((each) =>
    ['=', '<>', '<=>'].includes(operator) ? each.sql : sortable(each.sql, each.type),
  );
  if (operator === '<=>') return operand(sql`(${a} IS NOT DISTINCT FROM ${b})`, t.BOOLEAN, name, false);
  return operand(sql`(${a} ${keyword(operator)} ${b})`, t.BOOLEAN, name, left.nullable || right.nullable);
}

/** Casts an operand of AND, OR, NOT or WHEN to a boolean. */
export function asCondition(value: Operand, what: string): Operand {
  if (['boolean', 'void', 'string'].includes(value.type.kind)) return cast(value, t.BOOLEAN);
  throw wrongType(`${what} needs a BOOLEAN`, value);
}

/** Translates AND or OR. Spark skips the right side when the left decides, as `n > 0 AND total / n > 1` requires. */
export function logical(operator: 'and' | 'or', left: Operand, right: Operand): Operand {
  const word = operator.toUpperCase();
  const [a, b] = [left, right].map((each) => asCondition(each, word).sql);
  const both = (x: DuckSql): DuckSql => sql`(${x} ${keyword(word)} ${b})`;
  const decided = operator === 'and' ? sql`false` : sql`true`;
  const lazy = (x: DuckSql): DuckSql => cases([[sql`${x} = ${decided}`, decided]], both(x));
  const result = !mayFail(b) ? both(a) : b.includes('(SELECT ') ? lazy(a) : bind([a], lazy);
  return operand(result, t.BOOLEAN, `(${left.name} ${word} ${right.name})`, left.nullable || right.nullable);
}

export function not(value: Operand): Operand {
  return operand(sql`(NOT ${asCondition(value, 'NOT').sql})`, t.BOOLEAN, `(NOT ${value.name})`, value.nullable);
}

export function isNull(value: Operand, negated: boolean): Operand {
  const test = negated ? 'IS NOT NULL' : 'IS NULL';
  return operand(sql`(${value.sql} ${keyword(test)})`, t.BOOLEAN, `(${value.name} ${test})`, false);
}

/** Gives the first result whose condition holds, cast to the common type of all results, as CASE and `if` do. */
export function caseWhen(branches: [Operand, Operand][], otherwise: Operand, what: string): Operand {
  const results = [...branches.map(([, then]) => then), otherwise];
  const { values, type } = unify(results, `The results of ${what}`);
  const whens = branches.map(([when], i) => [asCondition(when, what).sql, values[i].sql] as const);
  const nullable = results.some((each) => each.nullable);
  return operand(cases(whens, values[branches.length].sql), type, '', nullable);
}

export function coalesce(args: readonly Operand[]): Operand {
  const { values, type } = unify(args, 'The arguments of coalesce');
  const nullable = args.every((each) => each.nullable);
  return operand(sql`coalesce(${sqlOf(values)})`, type, '', nullable);
}

/** Casts the values to their common type. `what` describes them in the error if there is none. */
export function unify(values: readonly Operand[], what: string, fromText = true): { values: Operand[]; type: SqlType } {
  const types = values.map((each) => each.type);
  const type = commonType(types, what, fromText);
  return { values: values.map((each) => cast(each, type)), type };
}

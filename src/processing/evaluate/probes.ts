/** Builds a probe for each expression of a query that can fail on a record. */
import { type DataType, DOUBLE, isIntegral, isNumeric, LONG, sameName } from '../../core/types.js';
import type { Expr, From } from '../../dialect/ast.js';
import { isGenerator } from '../../dialect/functions/library.js';
import { translateExpression } from '../../dialect/translate.js';
import { conjuncts, descendants, rewrite, withoutAlias } from '../../dialect/tree.js';
import { column, sql } from '../../relation/relation.js';
import { where } from '../../relation/select.js';
import { type SelectStep, type Step, stepsOf } from '../query/steps.js';
import type { Translator } from '../query/translator.js';
import { nameOf } from '../query/trees.js';
import type { Probe } from './failures.js';

/** Lists the probes in the order in which the query evaluates their expressions. */
export function probesOf(translator: Translator, root: Step): Probe[] {
  const steps = stepsOf(root).filter((step) => step.kind === 'select');
  return steps.toReversed().flatMap((step) => {
    const { from, where: filter, items } = step.select;
    return [
      ...probesInFrom(translator, step, from as From),
      ...probesOver(translator, over(step, from), filter ? [filter] : []),
      ...probesOver(translator, step, items.map(withoutAlias).flatMap(operandsOf)),
    ];
  });
}

function operandsOf(expr: Expr): Expr[] {
  return expr.kind === 'call' && isGenerator(expr.name) ? expr.args : [expr];
}

/** Returns the step with `from` as its FROM clause and with no WHERE clause. */
function over(step: SelectStep, from: From | undefined): SelectStep {
  return { ...step, select: { ...step.select, from, where: undefined } };
}

function probesOver(translator: Translator, step: SelectStep, exprs: readonly Expr[]): Probe[] {
  const computed = exprs.filter(({ kind }) => kind !== 'name' && kind !== 'star' && kind !== 'literal');
  return computed.map((expr) => probeOf(translator, step, expr));
}

/** Each operand of a join condition is tried on both sides. On the wrong side its probe fails and is ignored. */
function probesInFrom(translator: Translator, step: SelectStep, from: From): Probe[] {
  const below = (part: From): Probe[] => probesInFrom(translator, step, part);
  if (from.kind === 'lateral-view') {
    return [...below(from.input), ...probesOver(translator, over(step, from.input), from.generator.args)];
  }
  if (from.kind !== 'join') return [];
  const pairs = (from.on ? conjuncts(from.on) : []).flatMap((term) =>
    term.kind === 'binary'
      ? [
          [term.left, term.right],
          [term.right, term.left],
        ]
      : [],
  );
  const ofSide = (side: From): Probe[] =>
    pairs.map(([operand, other]) => ({
      at: operand.at,
      async failing(records) {
        const { schema } = await translator.select(over(step, from), { items: [operand, other] }, records);
        const type = comparedAs(schema[0].type, schema[1].type);
        const compared: Expr = { kind: 'cast', at: operand.at, operand, type, orNull: false };
        return probeOf(translator, over(step, side), compared).failing(records);
      },
    }));
  return [from.left, from.right].flatMap((side) => [...below(side), ...ofSide(side)]);
}

/** The type to which a comparison casts an operand. Only the cast of a string can fail. */
function comparedAs(own: DataType, other: DataType): DataType {
  if (own.kind !== 'string') return own;
  return isIntegral(other) ? LONG : isNumeric(other) ? DOUBLE : other;
}

/** Spark SQL has no TRY, so the step selects the expression's columns, and DuckDB's TRY evaluates it on them. */
function probeOf(translator: Translator, step: SelectStep, expr: Expr): Probe {
  const parts = descendants(expr);
  const bound = parts.flatMap((each) => (each.kind === 'lambda' ? each.parameters : []));
  const names = parts.filter((each) => each.kind === 'name' && !bound.some((name) => sameName(name, each.parts[0])));
  const positional = rewrite(expr, (each) =>
    names.includes(each) ? nameOf(each.at, `\0${names.indexOf(each)}`) : undefined,
  );
  return {
    at: expr.at,
    async failing(records) {
      const rows = await translator.rowsOf({ ...step, select: { ...step.select, items: names } }, records);
      const columns = names.map((_, i) => ({ name: `\0${i}`, type: rows.schema[i].type, sql: column(i) }));
      const value = translateExpression(positional, columns, { now: translator.nowMs });
      return where(rows, sql`TRY(hash(${value.sql})) IS NULL`);
    },
  };
}

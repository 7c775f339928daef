/** Finds the key columns in a MERGE's ON condition, to skip files and to name a row in messages. */
import { field, fieldIndex, isIntegral, isNested, LONG, sameType, type DataType } from '../../core/types.js';
import type { Value } from '../../core/values.js';
import type { Predicate } from '../../delta/predicate.js';
import type { Expr } from '../../dialect/ast.js';
import { conjuncts, descendants } from '../../dialect/tree.js';
import type { Job } from '../../engine/job.js';
import { sql, type Relation } from '../../relation/relation.js';
import type { Side } from './expressions.js';

/** The position of the column of `side` that an expression names, or -1. */
function columnOf(expr: Expr, side: Side): number {
  const path = expr.kind === 'name' ? side.unqualified(expr.parts) : [];
  return path.length === 1 ? fieldIndex(side.schema, path[0]) : -1;
}

/** The target's columns that the condition names. */
export function keyColumns(on: Expr, target: Side, source: Side): number[] {
  const paths = descendants(on).flatMap((each) => (each.kind === 'name' ? [each.parts] : []));
  const names = paths.filter((path) => source.unqualified(path) === path).map((path) => target.unqualified(path)[0]);
  return [...new Set(names.map((name) => fieldIndex(target.schema, name)))].filter((index) => index >= 0);
}

/** Whether files can be skipped by bounds on this type. NaN and signed zeros rule out floating point. */
function hasOrder(type: DataType): boolean {
  return !isNested(type) && !['float', 'double', 'binary', 'void'].includes(type.kind);
}

/**
 * For each `target.a = source.b` that the condition requires, bounds `a` by the range of the source's values. A merge
 * of recent keys can then skip all but the recent files.
 */
export async function keyRanges(job: Job, on: Expr, target: Side, source: Side, rows: Relation): Promise<Predicate[]> {
  const pairs = conjuncts(on)
    .flatMap((term) => (term.kind === 'binary' && ['=', '<=>'].includes(term.operator) ? [term] : []))
    .flatMap(({ left, right }) => [
      { own: columnOf(left, target), other: columnOf(right, source) },
      { own: columnOf(right, target), other: columnOf(left, source) },
    ])
    .filter(({ own, other }) => own >= 0 && other >= 0)
    .map(({ own, other }) => ({ key: target.schema[own], type: source.schema[other].type, name: source.names[other] }))
    .filter(({ key, type }) => hasOrder(type) && (sameType(key.type, type) || [key.type, type].every(isIntegral)));
  if (pairs.length === 0) return [];
  const [bounds] = await job.collect({
    schema: pairs.flatMap(({ type }) => [field('min', type), field('max', type), field('nulls', LONG)]),
    sql: sql`SELECT ${pairs.map(({ name }) => sql`min(${name}), max(${name}), count(*) - count(${name})`)}
      FROM ${source.from(rows)}`,
  });
  return pairs.map(({ key, type }, i): Predicate => {
    const [min, max, nulls] = bounds.slice(3 * i);
    const column = [key.name];
    const bound = (op: '>=' | '<=', value: Value): Predicate => ({
      kind: 'compare',
      column,
      op,
      literal: { type, value },
    });
    const within: Predicate[] = min === null ? [] : [{ kind: 'and', operands: [bound('>=', min), bound('<=', max)] }];
    return { kind: 'or', operands: nulls === 0n ? within : [...within, { kind: 'isNull', column }] };
  });
}

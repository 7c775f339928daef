/**
 * Cuts a query into the steps that the stream's rows pass through, and refuses what has no meaning on a stream.
 * Whatever does not depend on `source` stays inside its step, as ordinary SQL.
 */
import { SiltError } from '../../core/errors.js';
import { sameName } from '../../core/types.js';
import type { Expr, From, Position, Query, QueryBody, Select, TableSource } from '../../dialect/ast.js';
import { sqlError } from '../../dialect/errors.js';
import { isAggregate, isGenerator } from '../../dialect/functions/library.js';
import { withoutAlias } from '../../dialect/tree.js';
import { nodesOf } from './trees.js';

type Cte = Query['with'][number];

export interface SelectStep {
  kind: 'select';
  /** The select's FROM clause refers to `input` as `inputSource(0)`. */
  select: Select;
  input: Step;
  /** The name by which the select knows its input. */
  inputAlias?: string;
  /** True if an alias gives the input's columns other names. */
  renamed: boolean;
  /** The common table expressions in scope that do not read the stream, outermost first. */
  ctes: Cte[];
  aggregates: boolean;
  ordering?: Pick<Query, 'orderBy' | 'limit' | 'offset'>;
}

export type Step = { kind: 'source' } | SelectStep | { kind: 'union'; at: Position; left: Step; right: Step };

/** The common table expressions in scope, outermost first. Those that read the stream have a step. */
type Scope = readonly { cte: Cte; step?: Step }[];

export const SOURCE: Step = { kind: 'source' };

/** The table name under which a step reads its input. A user's query cannot spell it. */
const INPUT = '\0input';

export function inputSource(at: Position, index: number): From {
  return { kind: 'source', at, source: { kind: 'table', at, name: [INPUT, String(index)] } };
}

export function inputIndex(source: TableSource): number | undefined {
  return source.kind === 'table' && source.name[0] === INPUT ? Number(source.name[1]) : undefined;
}

export function refuse(message: string, at?: Position): SiltError {
  return sqlError('UNSUPPORTED_STREAMING_QUERY', message, at);
}

export function planQuery(query: Query): Step {
  const root = planBody(query, []);
  if (!root) throw refuse('It must read from `source`', query.at);
  const [, second] = stepsOf(root).filter((step) => step.kind === 'select' && step.aggregates) as SelectStep[];
  if (second) throw refuse('A stream can aggregate only once; let a second stream read its table', second.select.at);
  return root;
}

/** Lists a step and all the steps that feed it, starting nearest to the sink. */
export function stepsOf(step: Step): Step[] {
  if (step.kind === 'source') return [step];
  return [step, ...(step.kind === 'select' ? stepsOf(step.input) : [...stepsOf(step.left), ...stepsOf(step.right)])];
}

export function aggregationOf(root: Step): SelectStep | undefined {
  return stepsOf(root).find((step): step is SelectStep => step.kind === 'select' && step.aggregates);
}

/** Whether a record may give no row. */
export function mayDrop(root: Step): boolean {
  return mayMultiply(root) || stepsOf(root).some((step) => step.kind === 'select' && step.select.where !== undefined);
}

/** True if the query may turn one record into several rows. */
export function mayMultiply(root: Step): boolean {
  const multiplies = ({ select }: SelectStep): boolean =>
    select.from?.kind !== 'source' ||
    [...nodesOf(select.items)].some(
      (node) => node.kind === 'call' && (isGenerator(node.name) || node.name === 'window'),
    );
  return stepsOf(root).some((step) => step.kind === 'union' || (step.kind === 'select' && multiplies(step)));
}

/** True if the expression is the source's event-time column, passed up to this step unchanged. */
export function isEventTime(expr: Expr, step: SelectStep, eventColumn: string): boolean {
  if (expr.kind !== 'name' || step.renamed) return false;
  const parts =
    expr.parts.length > 1 && sameName(expr.parts[0], step.inputAlias ?? '') ? expr.parts.slice(1) : expr.parts;
  return parts.length === 1 && eventTimeNames(step.input, eventColumn).some((name) => sameName(name, parts[0]));
}

function eventTimeNames(step: Step, eventColumn: string): string[] {
  if (step.kind === 'source') return [eventColumn];
  if (step.kind === 'union') {
    const right = eventTimeNames(step.right, eventColumn);
    return eventTimeNames(step.left, eventColumn).filter((name) => right.some((each) => sameName(each, name)));
  }
  return step.select.items.flatMap((item) => {
    if (item.kind === 'star') {
      const coversInput = !step.renamed && item.qualifier.every((part) => sameName(part, step.inputAlias ?? ''));
      const names = coversInput ? eventTimeNames(step.input, eventColumn) : [];
      return names.filter((name) => !item.except.some(([excepted]) => sameName(excepted, name)));
    }
    if (!isEventTime(withoutAlias(item), step, eventColumn)) return [];
    return item.kind === 'alias' ? item.names : item.kind === 'name' ? item.parts.slice(-1) : [];
  });
}

/** Returns undefined for a query body that does not read the stream. */
function planBody(body: QueryBody, scope: Scope): Step | undefined {
  switch (body.kind) {
    case 'query':
      return planNested(body, scope);
    case 'select':
      return planSelect(body, scope);
    case 'values':
      refuseInSubqueries(body, scope);
      return undefined;
    case 'set': {
      const [left, right] = [planBody(body.left, scope), planBody(body.right, scope)];
      if (!left && !right) return undefined;
      if (body.operator !== 'union' || !body.all)
        throw refuse('Of the set operations, a stream has only UNION ALL', body.at);
      if (!left || !right) throw refuse('Both sides of UNION ALL must read `source`', body.at);
      if (aggregationOf(left) ?? aggregationOf(right))
        throw refuse('UNION ALL must come before the aggregation', body.at);
      return { kind: 'union', at: body.at, left, right };
    }
  }
}

function planNested(query: Query, outer: Scope): Step | undefined {
  const scope = query.with.reduce<Scope>((seen, cte) => [...seen, { cte, step: planBody(cte.query, seen) }], outer);
  const step = planBody(query.body, scope);
  const { orderBy, limit, offset } = query;
  refuseInSubqueries([orderBy, limit, offset], scope);
  if (!step) return undefined;
  if (query.recursive) throw refuse('WITH RECURSIVE cannot be used on a stream', query.at);
  if (orderBy.length === 0 && !limit && !offset) return step;
  if (step.kind !== 'select' || step.ordering || !aggregationOf(step)) throw refuseOrdering(query.at);
  return { ...step, ordering: { orderBy, limit, offset } };
}

export function refuseOrdering(at: Position): SiltError {
  return refuse('ORDER BY and LIMIT need an aggregation and sink.outputMode complete', at);
}

const BATCH_FUNCTIONS = ['session_window', 'monotonically_increasing_id'];

function planSelect(select: Select, scope: Scope): Step | undefined {
  refuseInSubqueries([select.items, select.where, select.groupBy, select.having], scope);
  const found = select.from && planFrom(select.from, scope);
  if (!found) return undefined;
  if (select.distinct) throw refuse("A stream has no SELECT DISTINCT; use the definition's dropDuplicates", select.at);
  if (select.qualify) throw refuse('QUALIFY would see only one batch; use dropDuplicates or sink.mergeKeys', select.at);
  const calls = [...nodesOf([select.items, select.groupBy, select.having])].filter((node) => node.kind === 'call');
  const batchOnly = calls.find(({ name }) => BATCH_FUNCTIONS.includes(name));
  if (batchOnly)
    throw refuse(`${batchOnly.name} cannot be used on a stream: it would see only one batch`, batchOnly.at);
  const over = calls.find((call) => call.over);
  if (over) throw refuse(`${over.name}(…) OVER would see only one batch; group by window(…) instead`, over.at);
  const { from, ...input } = found;
  return {
    kind: 'select',
    select: { ...select, from },
    ...input,
    ctes: scope.filter(({ step }) => !step).map(({ cte }) => cte),
    aggregates: Boolean(select.groupBy ?? select.having) || calls.some(({ name }) => isAggregate(name)),
  };
}

type PlannedFrom = Pick<SelectStep, 'input' | 'inputAlias' | 'renamed'> & { from: From };

/** The join types that need no state, for the stream on the left and on the right. */
const STATELESS_JOINS = { left: ['inner', 'cross', 'left', 'semi', 'anti'], right: ['inner', 'cross', 'right'] };

function planFrom(from: From, scope: Scope): PlannedFrom | undefined {
  const reading = (input: Step | undefined, alias: From['alias']): PlannedFrom | undefined =>
    input && { from: { ...inputSource(from.at, 0), alias }, input, inputAlias: alias?.name, renamed: !!alias?.columns };
  switch (from.kind) {
    case 'source': {
      const { source } = from;
      refuseInSubqueries(source, scope);
      if (source.kind !== 'table' || source.name.length > 1) return undefined;
      const [name] = source.name;
      const seen = scope.findLast(({ cte }) => sameName(cte.name, name));
      const input = seen ? seen.step : sameName(name, 'source') ? SOURCE : undefined;
      if (input && source.asOf) throw refuse('A stream has no earlier versions to travel to', from.at);
      return reading(input, { name: from.alias?.name ?? name, columns: from.alias?.columns ?? seen?.cte.columns });
    }
    case 'derived': {
      const input = planBody(from.query, scope);
      if (input && from.lateral) throw refuse('A LATERAL subquery cannot read the stream', from.at);
      return reading(input, from.alias);
    }
    case 'join': {
      refuseInSubqueries(from.on, scope);
      const [left, right] = [planFrom(from.left, scope), planFrom(from.right, scope)];
      if (left && right) throw refuse('A stream can be joined only with static tables, not with itself', from.at);
      const [side, found] = left ? (['left', left] as const) : (['right', right] as const);
      if (found && !STATELESS_JOINS[side].includes(from.type)) {
        throw refuse(`A ${from.type.toUpperCase()} JOIN cannot have the stream on its ${side}`, from.at);
      }
      return found && { ...found, from: { ...from, [side]: found.from } };
    }
    default: {
      const found = planFrom(from.input, scope);
      if (from.kind === 'lateral-view') refuseInSubqueries(from.generator, scope);
      else if (found) throw refuse(`${from.kind.toUpperCase()} cannot be used on a stream`, from.at);
      return found && { ...found, from: { ...from, input: found.from } };
    }
  }
}

function refuseInSubqueries(tree: unknown, scope: Scope): void {
  for (const node of nodesOf(tree)) {
    if (node.kind === 'query' && planBody(node, scope)) {
      throw refuse('A subquery in an expression cannot read the stream: it would see only one batch', node.at);
    }
  }
}

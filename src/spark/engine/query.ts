/** Rewrites a definition's `query` for Spark, so that each row keeps its file and its number through every step. */
import { sameName } from '../../core/types.js';
import type { Expr, ExprOf, Query } from '../../dialect/ast.js';
import { isGenerator } from '../../dialect/functions/library.js';
import { parseQuery } from '../../dialect/parser.js';
import { findSources } from '../../dialect/query/sources.js';
import { type Token, tokenize } from '../../dialect/syntax/lexer.js';
import { descendants } from '../../dialect/tree.js';
import {
  aggregationOf,
  mayDrop,
  planQuery,
  type SelectStep,
  type Step,
  stepsOf,
} from '../../processing/query/steps.js';
import { nodesOf } from '../../processing/query/trees.js';
import { FILE } from '../connect/plans.js';
import { cannotRun } from './refusals.js';
import { respell } from './sql-text.js';

export const ROW = '_silt_row';
export const METADATA = '_metadata';

export interface SparkQuery {
  /** The query reads `source`, which has FILE, ROW and perhaps METADATA. Its result starts with FILE and ROW. */
  text: string;
  usesMetadata: boolean;
  /** `mayDrop` is true if an input row may yield no result row, and `mayMultiply` if it may yield several. */
  mayDrop: boolean;
  mayMultiply: boolean;
}

export function sparkQuery(text = 'SELECT * FROM source'): SparkQuery {
  const query = parseQuery(text);
  const root = planQuery(query);
  if (aggregationOf(root)) throw cannotRun('a query that aggregates');
  refuseOtherTables(query);
  const tokens = tokenize(text);
  const usesMetadata = tokens.some(({ kind, value }) => kind !== 'string' && sameName(value, METADATA));
  const steps = stepsOf(root);
  const insertions = new Map<number, string>();
  const selects = steps.filter((step) => step.kind === 'select');
  for (const step of selects) {
    const hidden = usesMetadata && step.input.kind === 'source' ? [FILE, ROW, METADATA] : [FILE, ROW];
    for (const [token, addition] of traceThrough(step, tokens, hidden)) insertions.set(token.at.offset, addition);
  }
  return {
    text: respell(text, (index) => insertions.get(tokens[index].at.offset) ?? ''),
    usesMetadata,
    mayDrop: mayDrop(root),
    mayMultiply: steps.some(mayMultiply),
  };
}

/** Silt's users must not read the cluster's own catalog and files, and the cluster does not know Silt's catalog. */
function refuseOtherTables(query: Query): void {
  for (const source of findSources(query, { now: 0, params: {}, database: 'default' }).keys()) {
    if (source.kind !== 'table' || !sameName(source.name.join('.'), 'source')) {
      throw cannotRun('a query that reads anything but `source`');
    }
  }
}

/** Returns the text to insert after tokens, so that the step selects FILE and ROW and its `*` leaves them out. */
function traceThrough(
  { select, renamed, inputAlias = '' }: SelectStep,
  tokens: Token[],
  hidden: string[],
): [Token, string][] {
  const from = (offset: number, key: string): number =>
    tokens.findIndex((each) => each.at.offset >= offset && each.key === key);
  const start = from(select.at.offset, 'SELECT');
  if (tokens[start]?.at.offset !== select.at.offset) throw cannotRun('a query that does not start with SELECT');
  if (renamed) throw cannotRun("a query that renames the stream's columns in a list after an alias");
  const coversInput = ({ qualifier }: ExprOf<'star'>): boolean =>
    qualifier.length === 0 || sameName(qualifier.join('.'), inputAlias);
  const stars = [...nodesOf([select.items, select.from, select.where])].filter((node) => node.kind === 'star');
  return [
    [tokens[tokens[start + 1].key === 'ALL' ? start + 1 : start], ` ${FILE}, ${ROW}, `],
    ...stars.filter(coversInput).map(({ at, except }): [Token, string] => {
      const star = from(at.offset, '*');
      return except.length > 0 ? [tokens[star + 2], ` ${hidden}, `] : [tokens[star], ` EXCEPT (${hidden}) `];
    }),
  ];
}

function mayMultiply(step: Step): boolean {
  if (step.kind !== 'select') return step.kind === 'union';
  const generates = (expr: Expr): boolean => expr.kind === 'call' && isGenerator(expr.name);
  return step.select.from?.kind !== 'source' || step.select.items.flatMap(descendants).some(generates);
}

import type { Expr, Position, Query, Select } from '../../dialect/ast.js';

type Node = { readonly kind: string; readonly at: Position };

function isNode(value: unknown): value is Node {
  return typeof value === 'object' && value !== null && 'kind' in value && 'at' in value;
}

function isContainer(value: unknown): value is object {
  return typeof value === 'object' && value !== null && !(value instanceof Uint8Array);
}

/** Yields every node of a syntax tree. A subquery is yielded but not entered, since it has its own scope. */
export function* nodesOf(tree: unknown): Generator<Expr | Query> {
  if (isNode(tree)) yield tree as Expr | Query;
  if (!isContainer(tree) || (isNode(tree) && tree.kind === 'query')) return;
  for (const each of Object.values(tree)) yield* nodesOf(each);
}

export function nameOf(at: Position, ...parts: string[]): Expr {
  return { kind: 'name', at, parts };
}

export function named(operand: Expr, name: string): Expr {
  return { kind: 'alias', at: operand.at, operand, names: [name] };
}

export function starOf(at: Position): Expr {
  return { kind: 'star', at, qualifier: [], except: [] };
}

export function selectOf(at: Position, clauses: Pick<Select, 'items' | 'from' | 'where'>): Select {
  return { kind: 'select', at, distinct: false, windows: [], ...clauses };
}

export function queryOf(body: Query['body']): Query {
  return { kind: 'query', at: body.at, with: [], body, orderBy: [] };
}

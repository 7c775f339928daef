import type { Expr, From, GroupBy, Query, QueryBody, Select, SetOperation, Values } from '../ast.js';
import { sqlError } from '../errors.js';
import type { Parser } from '../parser.js';
import { readWindow } from './calls.js';
import { readExpression, readNamed, readSortKeys } from './expressions.js';
import { readFrom, readLateralViews, readTableAlias, readTableName } from './from.js';
import { readLiteral } from './literals.js';

/** Spark's own bound on what ROLLUP, CUBE and GROUPING SETS may expand to. */
const MAX_GROUPING_SETS = 4096;

/** Tests whether a query comes next, perhaps in brackets. */
export function startsQuery(p: Parser): boolean {
  let ahead = 0;
  while (p.peek(ahead).key === '(') ahead++;
  const { key } = p.peek(ahead);
  // A column may be called `values` or `table`.
  const after = p.peek(ahead + 1);
  if (key === 'VALUES') return after.key === '(' || after.kind === 'number' || after.kind === 'string';
  return key === 'SELECT' || key === 'FROM' || ((key === 'WITH' || key === 'TABLE') && p.isIdentifier(ahead + 1));
}

export function readQuery(p: Parser): Query {
  const { at } = p;
  const hasWith = p.accept('WITH');
  const recursive = hasWith && p.peek(1).key !== 'AS' && p.accept('RECURSIVE');
  const definitions = hasWith ? p.list(() => readDefinition(p)) : [];
  const tops = new Map<QueryBody, Expr>();
  const first = readTerm(p, tops);
  const body = readUnions(p, first, tops);
  const query: Query = { kind: 'query', at, with: definitions, recursive, body, orderBy: [], limit: tops.get(body) };
  if (p.accept('ORDER', 'BY')) query.orderBy = readSortKeys(p);
  // DISTRIBUTE BY is ignored and SORT BY is treated as ORDER BY, as in a Spark job with one partition.
  if (p.accept('DISTRIBUTE', 'BY')) p.list(() => readExpression(p));
  if (p.accept('SORT', 'BY') || p.accept('CLUSTER', 'BY')) query.orderBy = readSortKeys(p);
  if (body.kind === 'select') readWindows(p, body);
  if (!query.limit && p.accept('LIMIT') && !p.accept('ALL')) query.limit = readExpression(p);
  if (p.accept('OFFSET')) query.offset = readExpression(p);
  return query;
}

export function readDefinition(p: Parser): Query['with'][number] {
  const { at } = p;
  const name = p.identifier();
  const columns = p.is('(') && !startsQuery(p) ? p.identifiers() : undefined;
  p.accept('AS');
  return { at, name, columns, query: p.bracketed(() => readQuery(p)) };
}

/** The TOP of each SELECT that has one. If the SELECT is the whole query, TOP applies after the query's ORDER BY. */
type Tops = Map<QueryBody, Expr>;

function readUnions(p: Parser, first: QueryBody, tops: Tops): QueryBody {
  const combine = (operator: SetOperation['operator'], left: QueryBody, readRight: () => QueryBody): QueryBody => {
    const { at } = p;
    const all = p.oneOf('ALL', 'DISTINCT') === 'ALL';
    const limited = (body: QueryBody): QueryBody =>
      tops.has(body) ? { kind: 'query', at: body.at, with: [], body, orderBy: [], limit: tops.get(body) } : body;
    return p.chained({ kind: 'set', at, operator, all, left: limited(left), right: limited(readRight()) });
  };
  const intersections = (start: QueryBody): QueryBody => {
    let body = start;
    while (p.accept('INTERSECT')) body = combine('intersect', body, () => readTerm(p, tops));
    return body;
  };
  let body = intersections(first);
  for (let word; (word = p.oneOf('UNION', 'EXCEPT', 'MINUS'));) {
    body = combine(word === 'UNION' ? 'union' : 'except', body, () => intersections(readTerm(p, tops)));
  }
  return body;
}

export function everythingFrom(from: From): Select {
  const { at } = from;
  const items: Expr[] = [{ kind: 'star', at, qualifier: [], except: [] }];
  return { kind: 'select', at, distinct: false, items, from, windows: [] };
}

function readTerm(p: Parser, tops: Tops): QueryBody {
  const { at } = p;

  if (p.is('(')) return p.bracketed(() => readQuery(p));
  if (p.accept('TABLE')) return everythingFrom({ kind: 'source', at, source: readTableName(p) });
  if (p.is('VALUES')) {
    const query = readValues(p);
    const alias = readTableAlias(p);
    return alias ? everythingFrom({ kind: 'derived', at, query, alias }) : query.body;
  }
  const from = p.accept('FROM') ? readFrom(p) : undefined;
  return from && !p.is('SELECT') ? everythingFrom(from) : readSelect(p, tops, from);
}

export function readValues(p: Parser): Query {
  const { at } = p.next();
  const rows = p.list(() => {
    const row = readExpression(p);
    return row.kind === 'call' && row.name === 'struct' ? row.args : [row];
  });
  const body: Values = { kind: 'values', at, rows };
  return { kind: 'query', at, with: [], body, orderBy: [] };
}

function readSelect(p: Parser, tops: Tops, from: From | undefined): Select {
  const { at } = p;
  if (!p.accept('SELECT')) p.fail('a query');
  const distinct = p.oneOf('DISTINCT', 'ALL') === 'DISTINCT';
  const top = readTop(p);
  const select: Select = { kind: 'select', at, distinct, items: p.list(() => readNamed(p)), from, windows: [] };
  if (top) tops.set(select, top);
  if (!from && p.accept('FROM')) select.from = readFrom(p);
  else if (p.is('LATERAL', 'VIEW')) {
    const body: Values = { kind: 'values', at, rows: [[]] };
    select.from = readLateralViews(
      p,
      from ?? { kind: 'derived', at, query: { kind: 'query', at, with: [], body, orderBy: [] } },
    );
  }
  if (p.accept('WHERE')) select.where = readExpression(p);
  if (p.accept('GROUP', 'BY')) select.groupBy = readGroupBy(p);
  if (p.accept('HAVING')) select.having = readExpression(p);
  readWindows(p, select);
  if (p.accept('QUALIFY')) select.qualify = readExpression(p);
  return select;
}

function readTop(p: Parser): Expr | undefined {
  if (!p.is('TOP') || !(p.peek(1).kind === 'number' || p.peek(1).key === '(')) return undefined;
  p.next();
  return p.is('(') ? p.bracketed(() => readExpression(p)) : readLiteral(p);
}

function readWindows(p: Parser, select: Select): void {
  if (!p.accept('WINDOW')) return;
  select.windows = p.list(() => {
    const name = p.identifier();
    p.expect('AS');
    return { name, spec: readWindow(p) };
  });
}

function readGroupBy(p: Parser): GroupBy {
  const { at } = p;
  if (p.peek(1).key !== ',' && p.accept('ALL')) return { kind: 'all' };
  const keys: Expr[] = [];
  const bounded = (count: number): void => {
    if (count <= MAX_GROUPING_SETS) return;
    throw sqlError('QUERY_TOO_COMPLEX', `GROUP BY makes more than ${MAX_GROUPING_SETS} grouping sets`, at);
  };
  const product = (factors: Expr[][][]): Expr[][] => {
    bounded(factors.reduce((count, factor) => count * factor.length, 1));
    return factors.reduce((sets, factor) => sets.flatMap((set) => factor.map((more) => [...set, ...more])), [[]]);
  };
  const expand = (word: string, groups: Expr[][]): Expr[][] => {
    if (word === 'CUBE') return product(groups.map((group) => [group, []]));
    bounded(groups.length);
    return [...groups.map((_, dropped) => groups.slice(0, groups.length - dropped).flat()), []];
  };
  const group = (): Expr[] => {
    if (p.accept('(', ')')) return [];
    const key = readExpression(p);
    const members = key.kind === 'call' && key.name === 'struct' && key.keywords ? key.args : [key];
    for (const member of members) keys.push(member);
    return members;
  };
  let analytic = false;
  const element = (): Expr[][] => {
    const word = p.accept('GROUPING', 'SETS') ? 'SETS' : p.peek(1).key === '(' && p.oneOf('ROLLUP', 'CUBE');
    if (!word) return [group()];
    analytic = true;
    return p.bracketed(() => (word === 'SETS' ? p.list(element).flat() : expand(word, p.list(group))));
  };
  const elements = p.list(element);
  if (p.accept('WITH')) {
    return { kind: 'sets', keys, sets: expand(p.oneOf('ROLLUP', 'CUBE') ?? p.fail('ROLLUP or CUBE'), elements.flat()) };
  }
  if (p.is('GROUPING', 'SETS')) return { kind: 'sets', keys, sets: element() };
  return analytic ? { kind: 'sets', keys, sets: product(elements) } : { kind: 'keys', keys };
}

import { invariant } from '../../core/errors.js';
import { LONG, sameName } from '../../core/types.js';
import { allOf, sql, type DuckSql } from '../../relation/relation.js';
import type { From, FromOf, TableSource } from '../ast.js';
import { located, sqlError } from '../errors.js';
import { isGenerator } from '../functions/library.js';
import { cast } from '../semantics/cast.js';
import { compare, coalesce } from '../semantics/comparison.js';
import { keyword } from '../semantics/emit.js';
import { sqlOf } from '../semantics/typed.js';
import { translateGenerator } from './calls.js';
import { translate, translateCondition } from './expressions.js';
import { generate } from './generators.js';
import { Layers } from './layers.js';
import { translatePivot, translateUnpivot } from './pivot.js';
import { renamed, translateBody } from './queries.js';
import { isVisible, oneRow, referenceTo, rowsOf, scopeOver, selectFrom } from './scope.js';
import type { Column, Result, Rows, Scope } from './scope.js';
import { qualifierOf } from './sources.js';

export function translateFrom(from: From, outer: Scope): Rows {
  const rows = located(from.at, () => translateItem(from, outer));
  const { alias, at } = from;
  if (!alias) return rows;
  const columns = renamed(
    rows.columns.filter((each) => !each.qualifiedOnly),
    alias.columns,
    { name: alias.name, at },
  );
  return { ...rows, columns: columns.map((each) => ({ ...each, qualifier: [alias.name] })) };
}

function translateItem(from: From, outer: Scope): Rows {
  switch (from.kind) {
    case 'source':
      return rowsOf(translateSource(from.source, outer), outer, qualifierOf(from.source, outer.environment));
    case 'derived':
      return rowsOf(translateBody(from.query, outer), outer);
    case 'join':
      return translateJoin(from, outer);
    case 'lateral-view':
      return translateLateralView(from, outer);
    case 'pivot':
      return rowsOf(translatePivot(from, translateFrom(from.input, outer), outer), outer);
    case 'unpivot':
      return rowsOf(translateUnpivot(from, translateFrom(from.input, outer), outer), outer);
  }
}

function translateSource(source: TableSource, outer: Scope): Result {
  const cte = source.kind === 'table' && source.name.length === 1 && outer.ctes.get(source.name[0].toLowerCase());
  if (cte && source.asOf) throw sqlError('UNSUPPORTED_FEATURE', 'A query that WITH defines has no earlier versions');
  if (cte) return cte;
  if (source.kind === 'function' && source.name === 'range') return translateRange(source, outer);
  if (source.kind === 'function' && isGenerator(source.name)) {
    const layers = new Layers(outer.freshName);
    const generated = translateGenerator(
      { kind: 'call', at: source.at, name: source.name, args: source.args },
      scopeOver([], outer),
    );
    const columns = generate(generated, layers, { names: [], at: source.at });
    return selectFrom(layers.over(oneRow(outer).from), columns);
  }
  const rows = outer.sources?.get(source);
  invariant(rows, 'a source was not resolved');
  const shown = rows.schema.length - (rows.hidden ?? 0);
  return { sql: rows.sql, columns: rows.schema.map((each, i) => ({ ...each, hidden: i >= shown })) };
}

/** Translates `range([start, ]end[, step[, partitions]])`. */
function translateRange({ args, named }: Extract<TableSource, { kind: 'function' }>, outer: Scope): Result {
  if (args.length < 1 || args.length > 4 || named.length > 0)
    throw sqlError('WRONG_NUM_ARGS', 'range takes 1 to 4 arguments');
  const bounds = args.slice(0, 3).map((each) => cast(translate(each, scopeOver([], outer)), LONG));
  if (bounds[2]?.value === 0n) throw sqlError('FAILED_FUNCTION_CALL', 'The step of range cannot be 0');
  return {
    sql: sql`FROM range(${sqlOf(bounds)})`,
    columns: [{ name: 'id', type: LONG, nullable: false }],
  };
}

function translateLateralView(
  { input, generator, outer: keep, table, columns: names, at }: FromOf<'lateral-view'>,
  outer: Scope,
): Rows {
  const rows = translateFrom(input, outer);
  const layers = new Layers(outer.freshName);
  const made = generate(translateGenerator(generator, scopeOver(rows.columns, outer)), layers, {
    names,
    outer: keep,
    at,
  });
  const columns = made.map((each) => ({
    ...each,
    sql: layers.add(each.sql),
    qualifier: table === undefined ? [] : [table],
  }));
  return { from: layers.over(rows.from), columns: [...rows.columns, ...columns] };
}

function translateJoin(join: FromOf<'join'>, outer: Scope): Rows {
  const { type, on, at } = join;
  const left = translateFrom(join.left, outer);
  const lateral = 'lateral' in join.right && join.right.lateral;
  const right = translateFrom(join.right, lateral ? scopeOver(left.columns, outer) : outer);
  const onlyLeft = type === 'semi' || type === 'anti';
  const joined = (condition: DuckSql, columns: Column[]): Rows => ({
    from: sql`(${left.from} ${keyword(type === 'cross' ? 'INNER' : type.toUpperCase())} JOIN ${right.from} ON ${condition})`,
    columns: onlyLeft ? columns.filter((each) => !right.columns.some((other) => other.sql === each.sql)) : columns,
  });
  const padded = (columns: Column[], side: 'left' | 'right'): Column[] =>
    type === 'full' || type === side ? columns.map((each) => ({ ...each, nullable: true })) : columns;
  const [lefts, rights] = [padded(left.columns, 'right'), padded(right.columns, 'left')];
  const both = [...lefts, ...rights];
  const using = join.natural ? sharedNames(lefts, rights) : join.using;
  if (!using) return joined(on ? translateCondition(on, scopeOver(both, outer), 'ON', true) : sql`true`, both);

  const pairs = using.map((name) =>
    [lefts, rights].map((columns, side) => {
      const found = referenceTo({ kind: 'name', at, parts: [name] }, columns);
      if (found) return found.column;
      const message = `The ${side ? 'right' : 'left'} side of the join has no column ${name}`;
      throw sqlError('UNRESOLVED_USING_COLUMN_FOR_JOIN', message);
    }),
  );
  const keys = pairs.map(([a, b]) => ({
    ...(type === 'full' ? { ...coalesce([a, b]), name: a.name } : type === 'right' ? b : a),
    qualifier: [],
  }));
  const own = pairs.flat();
  return joined(allOf(pairs.map(([a, b]) => compare('=', a, b).sql)), [
    ...keys,
    ...own.map((each) => ({ ...each, qualifiedOnly: true })),
    ...both.filter((each) => !own.includes(each)),
  ]);
}

function sharedNames(left: readonly Column[], right: readonly Column[]): string[] {
  const [a, b] = [left, right].map((columns) => columns.filter(isVisible));
  return a.map((each) => each.name).filter((name) => b.some((each) => sameName(each.name, name)));
}

/** Translates Spark SQL trees into DuckDB SQL that has Spark's meaning and Spark's types. */
import { field, STRING, type DataType } from '../core/types.js';
import type { Predicate } from '../delta/predicate.js';
import type { DuckSql, Relation } from '../relation/relation.js';
import type { Expr, Query, TableSource } from './ast.js';
import { locate, located } from './errors.js';
import { withPlaces, type PlaceOf } from './places.js';
import { translate } from './query/expressions.js';
import { castResult, translateBody } from './query/queries.js';
import { rootScope, scopeOver, type Environment, type Source } from './query/scope.js';
import { skippingPredicate } from './query/skipping.js';
import { findSources, mentionsMetadata, type Sources } from './query/sources.js';
import { cast } from './semantics/cast.js';
import { isInterval, type Operand } from './semantics/typed.js';

export { isAggregate } from './functions/library.js';
export { castSql } from './semantics/cast.js';
export { literal } from './semantics/typed.js';
export type { Source };

export interface TranslateOptions extends Partial<Environment> {
  /** Gives a position to the failures that are met while the SQL runs. */
  placeOf?: PlaceOf;
}

export interface Hints {
  /** Files that it rules out may be left out. */
  filter?: Predicate;
  /** Whether the query may ask which file a row is from. */
  metadata?: boolean;
}

export interface QueryOptions extends TranslateOptions {
  /** The rows of a table, path or table function. */
  resolve(source: TableSource, hints: Hints): Promise<Source>;
}

/** A column that an expression may name. */
export interface ScopeColumn {
  name: string;
  type: DataType;
  sql: DuckSql;
  nullable?: boolean;
  /** Such as `['db', 'table']`. Any tail of it may come before the name. */
  qualifier?: readonly string[];
  /** No part of `*`. */
  hidden?: boolean;
}

export interface ExpressionOptions extends TranslateOptions {
  /** Casts the result as when it is stored in a column of this type. */
  as?: DataType;
}

export type TranslatedExpression = Operand & { readonly type: DataType };

/** An interval in the result becomes its text. Rows of the result that `filter` rules out may be left out. */
export async function translateQuery(query: Query, options: QueryOptions, filter?: Predicate): Promise<Relation> {
  const environment = environmentOf(options);
  const sources = await resolveAll(findSources(query, environment, filter), options, mentionsMetadata(query));
  const scope = rootScope(environment, sources);
  const result = withPlaces(options.placeOf, () => translateBody(query, scope));
  const schema = result.columns.map(({ name, type, nullable }) =>
    field(name, isInterval(type) ? STRING : type, nullable),
  );
  return {
    schema,
    sql: castResult(
      result,
      schema.map(({ type }) => type),
      scope,
    ).sql,
  };
}

/** An expression over one row, without aggregates or subqueries. */
export function translateExpression(
  expr: Expr,
  columns: readonly ScopeColumn[],
  options: ExpressionOptions = {},
): TranslatedExpression {
  return translateOver(expr, columns, environmentOf(options), options);
}

/** An expression over one row that may hold subqueries, which may in turn name `columns`. */
export async function translateWithSubqueries(
  expr: Expr,
  columns: readonly ScopeColumn[],
  options: ExpressionOptions & QueryOptions,
): Promise<TranslatedExpression> {
  const environment = environmentOf(options);
  const sources = await resolveAll(findSources(expr, environment), options);
  return translateOver(expr, columns, environment, options, sources);
}

/** What a condition says of one table's files. `others` are the names of the other tables that it may mention. */
export function skippingFilter(
  condition: Expr,
  options: TranslateOptions & { qualifier?: readonly string[]; others?: readonly string[] } = {},
): Predicate {
  const { qualifier = [], others = [] } = options;
  return skippingPredicate(condition, { qualifier, others }, environmentOf(options));
}

function environmentOf({ now = Date.now(), params = {}, database = 'default', user }: TranslateOptions): Environment {
  return { now, params, database, user };
}

async function resolveAll(
  wanted: Sources,
  options: QueryOptions,
  metadata?: boolean,
): Promise<Map<TableSource, Source>> {
  const sources = new Map<TableSource, Source>();
  // One after another, because they share a job.
  for (const [source, filter] of wanted) {
    try {
      sources.set(source, await options.resolve(source, { filter, metadata }));
    } catch (error) {
      throw locate(error, source.at);
    }
  }
  return sources;
}

function translateOver(
  expr: Expr,
  columns: readonly ScopeColumn[],
  environment: Environment,
  { as, placeOf }: ExpressionOptions,
  sources?: Map<TableSource, Source>,
): TranslatedExpression {
  const row = columns.map((each) => ({ ...each, nullable: each.nullable ?? true, qualifier: each.qualifier ?? [] }));
  return withPlaces(placeOf, () => {
    const value = translate(expr, scopeOver(row, rootScope(environment, sources)));
    const type = as ?? (isInterval(value.type) ? STRING : value.type);
    return { ...located(expr.at, () => cast(value, type, { byName: true })), type };
  });
}

/** Where in the user's text a failure belongs that DuckDB meets later, while it runs the translated SQL. */
import type { DuckSql } from '../relation/relation.js';
import type { Position } from './ast.js';
import { currentPosition } from './errors.js';

/** Brackets the code, place and message of a failure inside DuckDB's own error text. */
export const FAILURE_MARK = '<silt>';

/** No text literal can hold this, since its quotes would be doubled. */
const PLACED = new RegExp(String.raw`(?<=CAST\(concat\('${FAILURE_MARK}[A-Z_]+)@\d+,\d+`, 'g');

/** The place to report for a position in the text that is being translated. */
export type PlaceOf = (at: Position) => Position;

interface Placing {
  readonly placeOf: PlaceOf;
  /** The SQL of expressions that may fail, by the same without places. */
  readonly earlier: Map<string, DuckSql>;
  guarded: boolean;
}

let placing: Placing | undefined;

/** Runs a translation, which must be synchronous. Without `placeOf` its SQL does not depend on the text's layout. */
export function withPlaces<T>(placeOf: PlaceOf | undefined, work: () => T): T {
  const outer = placing;
  placing = placeOf && { placeOf, earlier: new Map(), guarded: false };
  try {
    return work();
  } finally {
    placing = outer;
  }
}

/** `@line,column` of what is being translated, or nothing. */
export function placeLabel(): string {
  const position = currentPosition();
  const at = position && placing?.placeOf(position);
  return at ? `@${at.line},${at.column}` : '';
}

/**
 * An expression that was written before keeps the places of that first time. DuckDB computes equal expressions once,
 * and in some clauses demands that two be equal.
 */
export function likeEarlier(value: DuckSql): DuckSql {
  // A NUL is a placeholder, which stands for something else each time.
  if (!placing || placing.guarded || !value.includes(FAILURE_MARK) || value.includes('\0')) return value;
  const key = value.replace(PLACED, '');
  if (!placing.earlier.has(key)) placing.earlier.set(key, value);
  return placing.earlier.get(key) as DuckSql;
}

/** Says whether only some rows reach what `work` translates. If so, its twin elsewhere may fail where it does not. */
export function underGuard<T>(guarded: boolean | undefined, work: () => T): T {
  const own = placing;
  if (!own || guarded === undefined) return work();
  const before = own.guarded;
  own.guarded = guarded;
  try {
    return work();
  } finally {
    own.guarded = before;
  }
}

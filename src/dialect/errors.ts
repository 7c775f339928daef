import { SiltError } from '../core/errors.js';
import type { Position } from './ast.js';

function place(at: Position | undefined): { details: Record<string, unknown> } {
  return { details: at ? { line: at.line, column: at.column } : {} };
}

/** A fault in the user's SQL. The code is Spark's error class. */
export function sqlError(code: string, message: string, at?: Position): SiltError {
  return new SiltError('invalid', code, message, place(at));
}

/** SQL that Spark runs, and that Silt refuses because it could not give Spark's answer. */
export function unsupported(what: string, at?: Position): SiltError {
  return new SiltError('unsupported', 'UNSUPPORTED_FEATURE', `${what} is not supported`, place(at));
}

/** Gives a position to an error that has none yet. */
export function locate<E>(error: E, at: Position): E {
  if (error instanceof SiltError && !('line' in error.details)) Object.assign(error.details, place(at).details);
  return error;
}

let current: Position | undefined;

/** Runs `work`, whose errors belong to this place unless they name one within it. */
export function located<T>(at: Position, work: () => T): T {
  const outer = current;
  current = at;
  try {
    return work();
  } catch (error) {
    throw locate(error, at);
  } finally {
    current = outer;
  }
}

/** The place of the innermost `located` that is running. */
export function currentPosition(): Position | undefined {
  return current;
}

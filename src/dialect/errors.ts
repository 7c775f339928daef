import { SiltError } from '../core/errors.js';
import type { Position } from './ast.js';

function positionDetails(at: Position | undefined): { details: Record<string, unknown> } {
  return { details: at ? { line: at.line, column: at.column } : {} };
}

/** An error in the user's SQL. `code` is Spark's error class. */
export function sqlError(code: string, message: string, at?: Position): SiltError {
  return new SiltError('invalid', code, message, positionDetails(at));
}

/** The error for SQL that Spark runs, but that Silt refuses because it could not give Spark's answer. */
export function unsupported(what: string, at?: Position): SiltError {
  return new SiltError('unsupported', 'UNSUPPORTED_FEATURE', `${what} is not supported`, positionDetails(at));
}

/** Gives a position to an error that has none yet. */
export function locate<E>(error: E, at: Position): E {
  if (error instanceof SiltError && !('line' in error.details))
    Object.assign(error.details, positionDetails(at).details);
  return error;
}

let current: Position | undefined;

/** Runs `work`, and gives the position `at` to any error from it that has no position yet. */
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

/** The position that was given to the innermost running call of `located`. */
export function currentPosition(): Position | undefined {
  return current;
}

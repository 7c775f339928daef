/** The RxJS operators that the pipeline needs and the library lacks. None of them knows about streams. */
import {
  catchError,
  concatMap,
  concatWith,
  defer,
  EMPTY,
  filter,
  from,
  fromEvent,
  materialize,
  type MonoTypeOperatorFunction,
  Observable,
  of,
  type OperatorFunction,
  tap,
  throwError,
} from 'rxjs';
import type { Mutex } from '../../core/async.js';

/**
 * Runs `work` for each value, never twice at once. All values that arrive meanwhile lead to one further run. When the
 * input completes or fails, `ending` is aborted, and the end is passed on only after the work has ended too.
 */
export function oneAtATime<T>(work: (ending: AbortSignal) => Observable<T>): OperatorFunction<unknown, T> {
  return (input) =>
    defer(() => {
      const ending = new AbortController();
      let isQueued = false;
      return input.pipe(
        filter(() => !isQueued),
        tap({ next: () => (isQueued = true), error: () => ending.abort(), complete: () => ending.abort() }),
        materialize(),
        concatMap((notification) => {
          isQueued = false;
          if (notification.kind === 'E') return throwError(() => notification.error);
          return ending.signal.aborted ? EMPTY : work(ending.signal);
        }),
      );
    });
}

/** Waits for the lock, and holds it while `work` runs and subscribers are told of its values. */
export function underLock<T>(lock: Mutex, work: () => AsyncIterable<T>): Observable<T> {
  return new Observable((subscriber) => {
    lock
      .run(() => from(work()).forEach((value) => subscriber.next(value)))
      .then(
        () => subscriber.complete(),
        (error: unknown) => subscriber.error(error),
      );
  });
}

/** Like a `finally` block that awaits: the input's completion or failure is passed on after `cleanup` has run. */
export function finallyAwait<T>(cleanup: Observable<T>): MonoTypeOperatorFunction<T> {
  const cleanUpAndFail = (error: unknown): Observable<T> => cleanup.pipe(concatWith(throwError(() => error)));
  return (input) => input.pipe(catchError(cleanUpAndFail), concatWith(cleanup));
}

/** Emits when the signal is aborted, or at once if it is aborted already. */
export function whenAborted(signal: AbortSignal): Observable<unknown> {
  return defer(() => (signal.aborted ? of('aborted') : fromEvent(signal, 'abort')));
}

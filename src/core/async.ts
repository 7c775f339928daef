import { setImmediate as nextTurn } from 'node:timers/promises';

/** A loop may hold the event loop for this long, which health probes and other streams do not notice. */
const SLICE_MS = 8;

/** Lets a long synchronous loop yield to the event loop: `if (slice.over()) await slice.next()`. */
export class TimeSlice {
  private startedAt = performance.now();

  constructor(private readonly sliceMs = SLICE_MS) {}

  over(): boolean {
    return performance.now() - this.startedAt > this.sliceMs;
  }

  async next(): Promise<void> {
    await nextTurn();
    this.startedAt = performance.now();
  }
}

/**
 * Runs `task` for each item, at most `limit` at a time. After a failure, it starts no more tasks, and waits for the
 * running ones before it throws.
 */
export async function mapLimit<T, R>(
  items: readonly T[],
  limit: number,
  task: (item: T, index: number) => Promise<R>,
): Promise<R[]> {
  const results = new Array<R>(items.length);
  const failures: unknown[] = [];
  let next = 0;
  const work = async (): Promise<void> => {
    while (next < items.length && failures.length === 0) {
      const index = next++;
      try {
        results[index] = await task(items[index], index);
      } catch (error) {
        failures.push(error);
      }
    }
  };
  await Promise.all(Array.from({ length: Math.min(limit, items.length) }, work));
  if (failures.length > 0) throw failures[0];
  return results;
}

/** Runs tasks one after another, in the order of the calls. */
export class Mutex {
  private tail: Promise<unknown> = Promise.resolve();

  run<T>(task: () => Promise<T>): Promise<T> {
    const result = this.tail.then(task);
    this.tail = result.catch(() => undefined);
    return result;
  }
}

/** Defers `make` until the first call, and then remembers its result. After a failure, the next call tries again. */
export function lazy<T>(make: () => Promise<T>): () => Promise<T> {
  let made: Promise<T> | undefined;
  return () =>
    (made ??= make().catch((error: unknown) => {
      made = undefined;
      throw error;
    }));
}

import { SiltError } from '../core/errors.js';
import { Semaphore } from '../core/semaphore.js';
import type { Limits } from './limits.js';

type GateLimits = Pick<Limits, 'maxConcurrentQueries' | 'maxQueuedQueries' | 'queueTimeoutMs'>;

/** Bounds the queries that run at once. A short queue absorbs a dashboard that refreshes all its panels together. */
export class QueryGate {
  refused = 0;
  private readonly slots: Semaphore;

  constructor(private readonly limits: GateLimits) {
    this.slots = new Semaphore(limits.maxConcurrentQueries);
  }

  get running(): number {
    return this.slots.running;
  }

  get queued(): number {
    return this.slots.queued;
  }

  /** Fails with TOO_MANY_QUERIES if the queue is full, or if the query has waited in it for too long. */
  async run<T>(signal: AbortSignal, query: () => Promise<T>): Promise<T> {
    const { maxConcurrentQueries, maxQueuedQueries, queueTimeoutMs } = this.limits;
    signal.throwIfAborted();
    if (this.running < maxConcurrentQueries) return this.slots.run(query);
    if (this.queued >= maxQueuedQueries) throw this.refusal();
    const timeout = new AbortController();
    const timer = setTimeout(() => timeout.abort(this.refusal()), queueTimeoutMs);
    const start = (): Promise<T> => {
      clearTimeout(timer);
      return query();
    };
    return this.slots.run(start, AbortSignal.any([signal, timeout.signal])).finally(() => clearTimeout(timer));
  }

  private refusal(): SiltError {
    this.refused++;
    const limit = this.limits.maxConcurrentQueries;
    const message = `Too many queries: ${limit} may run at once (limits.maxConcurrentQueries). Try again shortly`;
    return new SiltError('busy', 'TOO_MANY_QUERIES', message);
  }
}

import { setTimeout as delay } from 'node:timers/promises';
import { lazy } from '../../core/async.js';
import { SiltError } from '../../core/errors.js';
import { Semaphore } from '../../core/semaphore.js';
import type { RequestCount } from '../lake.js';
import type { Location } from '../store.js';
import type { Bucket, Problem } from './bucket.js';

export const MAX_CONCURRENT_REQUESTS = 64;
/** After this many attempts the request fails. A stream then retries with its own back-off. */
const MAX_ATTEMPTS = 5;
const FIRST_PAUSE_MS: Partial<Record<Problem, number>> = { transient: 50, throttled: 400 };
/** An upload reports no progress, so its time-out is extended by the time that it would take at 32 kB/s. */
const SLOWEST_UPLOAD_BYTES_PER_MS = 32;

export interface Attempt {
  bucket: Bucket;
  signal: AbortSignal;
  /** Attempts are numbered from 1. An earlier attempt may have taken effect although it failed. */
  number: number;
  /** Restarts the time-out. */
  progressed(): void;
}

export interface Request {
  operation: RequestCount['operation'];
  location: Location;
  uploadBytes?: number;
}

const FAILURES: Record<Problem, [SiltError['kind'], string, string?]> = {
  missing: ['not-found', 'FILE_NOT_FOUND', 'it does not exist'],
  'no-bucket': ['not-found', 'STORE_NOT_FOUND', 'the bucket or container does not exist'],
  'condition-failed': ['conflict', 'FILE_CHANGED', 'it has changed'],
  'past-end': ['invalid', 'RANGE_PAST_END'],
  denied: ['forbidden', 'PERMISSION_DENIED'],
  // Credentials often come from a service of their own, which may be back soon.
  'no-credentials': ['transient', 'NO_CREDENTIALS'],
  throttled: ['transient', 'STORE_THROTTLED'],
  transient: ['transient', 'STORAGE_FAILED'],
  'not-implemented': ['unsupported', 'STORE_UNSUPPORTED'],
  'file-in-the-way': ['conflict', 'NOT_A_FOLDER', 'a file is in the way'],
  'folder-in-the-way': ['conflict', 'NOT_A_FILE', 'it is a folder'],
  'not-empty': ['conflict', 'FOLDER_NOT_EMPTY', 'the folder is not empty'],
  refused: ['invalid', 'STORE_REFUSED'],
};

/**
 * Sends the requests to one store, with a limit on concurrency, time-outs, retries and counts. The SDKs' own retries
 * are off, because they do not cover a body that stalls, and they hide that a conditional write was sent twice.
 */
export class Requests {
  readonly counts: Record<Request['operation'], number> = { list: 0, stat: 0, read: 0, write: 0, delete: 0 };
  private readonly bucket: () => Promise<Bucket>;
  private opened?: Bucket;
  private closed = false;
  private readonly running = new Set<AbortController>();
  private readonly slots = new Semaphore(MAX_CONCURRENT_REQUESTS);

  constructor(
    open: () => Promise<Bucket>,
    private readonly timeoutMs: number,
  ) {
    this.bucket = lazy(async () => (this.opened = await open()));
  }

  async send<T>(request: Request, call: (attempt: Attempt) => Promise<T>): Promise<T> {
    const bucket = await this.bucket();
    for (let number = 1; ; number++) {
      try {
        return await this.slots.run(() =>
          this.attempt(request, (signal, progressed) => call({ bucket, signal, number, progressed })),
        );
      } catch (cause) {
        if (cause instanceof SiltError) throw cause;
        const { problem, reason } = bucket.diagnose(cause);
        const pauseMs = FIRST_PAUSE_MS[problem];
        if (pauseMs === undefined || number === MAX_ATTEMPTS) {
          throw failure(request, problem, reason, cause);
        }
        await delay(pauseMs * 2 ** (number - 1) * (0.5 + Math.random()));
      }
    }
  }

  close(): void {
    this.closed = true;
    for (const controller of this.running) controller.abort(closedError());
    this.opened?.close();
  }

  private async attempt<T>(
    { operation, uploadBytes = 0 }: Request,
    call: (signal: AbortSignal, progressed: () => void) => Promise<T>,
  ): Promise<T> {
    const controller = new AbortController();
    const { signal } = controller;
    const limitMs = Math.ceil(this.timeoutMs + uploadBytes / SLOWEST_UPLOAD_BYTES_PER_MS);
    const timer = setTimeout(() => controller.abort(new Error(`no answer for ${limitMs} ms`)), limitMs);
    this.running.add(controller);
    try {
      if (this.closed) throw closedError();
      this.counts[operation]++;
      // Some waits inside the SDKs ignore the signal, so the abort rejects this promise itself.
      return await new Promise<T>((resolve, reject) => {
        signal.addEventListener('abort', () => reject(signal.reason));
        call(signal, () => timer.refresh()).then(resolve, reject);
      });
    } finally {
      clearTimeout(timer);
      this.running.delete(controller);
    }
  }
}

export function failure({ operation, location }: Request, problem: Problem, reason = '', cause?: unknown): SiltError {
  const [kind, code, plainReason] = FAILURES[problem];
  const action = operation === 'stat' ? 'inspect' : operation;
  return new SiltError(kind, code, `Cannot ${action} ${location}: ${plainReason ?? reason}`, { cause });
}

function closedError(): SiltError {
  return new SiltError('cancelled', 'STORE_CLOSED', 'The store is closed');
}

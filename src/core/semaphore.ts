/** A counting semaphore that admits tasks in the order of their arrival. */
export class Semaphore {
  private taken = 0;
  private readonly waiting = new Set<() => void>();

  constructor(private readonly permits: number) {}

  get running(): number {
    return this.taken;
  }

  get queued(): number {
    return this.waiting.size;
  }

  /** Runs the task once a permit is free. `signal` can end the wait for a permit, but not the task. */
  async run<T>(task: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    if (this.taken < this.permits) this.taken++;
    else await this.wait(signal);
    try {
      return await task();
    } finally {
      // The permit goes straight to the next in line, so that a newcomer cannot jump the queue.
      const [next] = this.waiting;
      if (next) next();
      else this.taken--;
    }
  }

  private wait(signal?: AbortSignal): Promise<void> {
    signal?.throwIfAborted();
    return new Promise((resolve, reject) => {
      const settle = (): void => {
        this.waiting.delete(admit);
        signal?.removeEventListener('abort', giveUp);
      };
      const admit = (): void => {
        settle();
        resolve();
      };
      const giveUp = (): void => {
        settle();
        reject(signal?.reason);
      };
      this.waiting.add(admit);
      signal?.addEventListener('abort', giveUp);
    });
  }
}

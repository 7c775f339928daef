import type { Clock } from '../core/time/clock.js';

/** After a run the task rests this many times as long as the run took, which holds it to a few percent of the time. */
const REST_FACTOR = 30;
const MAX_REST_MS = 60_000;
const REST_AFTER_FAILURE_MS = 10_000;

/** Runs a task in the background when asked, one run at a time, with rests that grow with its cost. */
export class Pacer {
  private readonly closing = new AbortController();
  private running: Promise<void> | undefined;
  private wanted = false;
  private restUntilMs = 0;

  constructor(
    private readonly clock: Clock,
    private readonly task: () => Promise<unknown>,
    private readonly onFailure: (error: unknown) => void,
  ) {}

  get signal(): AbortSignal {
    return this.closing.signal;
  }

  request(): void {
    if (this.signal.aborted) return;
    this.wanted = true;
    this.running ??= this.loop();
  }

  /** Cuts a rest short and waits for the run that was asked for, so that short-lived processes do their share. */
  async close(): Promise<void> {
    this.closing.abort();
    await this.running;
  }

  private async loop(): Promise<void> {
    while (this.wanted) {
      const restMs = Math.min(this.restUntilMs - this.clock.now(), MAX_REST_MS);
      if (restMs > 0) await this.clock.sleep(restMs, this.signal).catch(() => undefined);
      this.wanted = false;
      const startedMs = this.clock.now();
      try {
        await this.task();
        this.restUntilMs = this.clock.now() + (this.clock.now() - startedMs) * REST_FACTOR;
      } catch (error) {
        this.onFailure(error);
        this.restUntilMs = this.clock.now() + REST_AFTER_FAILURE_MS;
      }
    }
    this.running = undefined;
  }
}

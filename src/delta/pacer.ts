import type { Clock } from '../core/time/clock.js';

/** After each run, the pause is this many times as long as the run, so the task takes a few percent of the time. */
const PAUSE_FACTOR = 30;
const MAX_PAUSE_MS = 60_000;
const PAUSE_AFTER_FAILURE_MS = 10_000;

/** Runs a task in the background on request, one run at a time. A longer run is followed by a longer pause. */
export class Pacer {
  private readonly closing = new AbortController();
  private running: Promise<void> | undefined;
  private wanted = false;
  private pauseUntilMs = 0;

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

  /** Ends the pause and waits for any requested run, so that the task also runs in a short-lived process. */
  async close(): Promise<void> {
    this.closing.abort();
    await this.running;
  }

  private async loop(): Promise<void> {
    while (this.wanted) {
      const pauseMs = Math.min(this.pauseUntilMs - this.clock.now(), MAX_PAUSE_MS);
      if (pauseMs > 0) await this.clock.sleep(pauseMs, this.signal).catch(() => undefined);
      this.wanted = false;
      const startedMs = this.clock.now();
      try {
        await this.task();
        this.pauseUntilMs = this.clock.now() + (this.clock.now() - startedMs) * PAUSE_FACTOR;
      } catch (error) {
        this.onFailure(error);
        this.pauseUntilMs = this.clock.now() + PAUSE_AFTER_FAILURE_MS;
      }
    }
    this.running = undefined;
  }
}

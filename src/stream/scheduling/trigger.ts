import { defer, type Observable, of, switchMap, timer } from 'rxjs';
import { hasWork, wantsEmptyBatch } from '../batch/step.js';
import type { Execution } from '../contracts/execution.js';
import type { DrainTarget } from '../contracts/stages.js';
import { durationsOf } from '../definition.js';

const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** Decides when the next batch of an execution may start, by the definition's `trigger`. */
export class Trigger {
  /** For `availableNow`: what the source held at the start. No batch reads past it. */
  target: DrainTarget | undefined;
  /** True once an `availableNow` stream has reached its target. */
  isFinished = false;
  private readonly intervalMs: number;
  /** For `processingTime`: the end of the interval in which the last batch started. Zero before the first batch. */
  private intervalEndMs = 0;
  /** True if the last batch outlasted its interval and left a backlog. As in Spark, the next one then starts at once. */
  private isBehind = false;

  constructor(private readonly execution: Execution) {
    this.intervalMs = durationsOf(execution.setup.definition).triggerMs;
  }

  /** Emits true when a batch should start, or false if an interval would pass with nothing to do. */
  next(): Observable<boolean> {
    return defer(() => {
      if (this.intervalEndMs === 0 || this.isBehind) return this.fire();
      if (!this.hasWork()) return of(false);
      // As in Spark, triggers fall on multiples of the interval.
      const waitMs = this.intervalMs - (this.execution.setup.clock.now() % this.intervalMs);
      return timer(Math.min(waitMs + 1, LONGEST_TIMER_MS)).pipe(switchMap(() => this.fire()));
    });
  }

  hasWork(): boolean {
    return hasWork(this.execution, this.target);
  }

  batchEnded(): void {
    this.isFinished = this.target !== undefined && hasReached(this.execution, this.target);
    this.isBehind = this.hasWork() && this.execution.setup.clock.now() >= this.intervalEndMs;
  }

  private async fire(): Promise<true> {
    const { setup, source } = this.execution;
    if (setup.definition.trigger?.availableNow) this.target ??= await source.drainTarget({ cleaned: true });
    if (this.intervalMs > 0)
      this.intervalEndMs = (Math.floor(setup.clock.now() / this.intervalMs) + 1) * this.intervalMs;
    return true;
  }
}

/** True when all input up to the target is committed or has a reason to wait, and the watermark needs no further batch. */
export function hasReached(execution: Execution, target: DrainTarget): boolean {
  return execution.pending.length === 0 && target.reached() && !wantsEmptyBatch(execution);
}

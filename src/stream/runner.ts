/** Drives a stream from its start until it stops, finishes or fails: wake-ups, triggers and back-off. */
import { randomUUID } from 'node:crypto';
import {
  BehaviorSubject,
  defer,
  EMPTY,
  filter,
  first,
  from,
  ignoreElements,
  interval,
  lastValueFrom,
  map,
  merge,
  type Observable,
  pairwise,
  ReplaySubject,
  retry,
  startWith,
  Subject,
  switchMap,
  take,
  takeUntil,
  throttle,
  throwError,
  timer,
} from 'rxjs';
import { Mutex } from '../core/async.js';
import { codeOf, messageOf } from '../core/errors.js';
import { RIVAL } from './batch/mismatches.js';
import type { Run } from './batch/run.js';
import { type BatchReport, hasWork, runBatch, wantsEmptyBatch } from './batch/step.js';
import { limitsOf } from './definition.js';
import { Maintenance } from './maintenance/maintenance.js';
import { pauseAfter } from './retries.js';
import type { Mark } from './stages.js';

/** A daemon that gave way takes over once the offsets have stood still for this long, beyond the trigger's interval. */
const TAKEOVER_MS = 2000;
/** A run that lasts this long without a failure has overcome the ones before it. */
const HEALTHY_MS = 60_000;

export interface RunnerHost {
  open(): Promise<Run>;
  onBatch(run: Run, report: BatchReport): void;
  /** The run has looked for work without a failure. */
  onActive(): void;
  onRetry(error: unknown, pauseMs: number): void;
  /** The last moment at which the run's source can be asked anything. */
  onClose(run: Run): void;
}

export class Runner {
  readonly runId = randomUUID();
  /** Undefined while there is none, as between a failure and the next try. */
  readonly run = new BehaviorSubject<Run | undefined>(undefined);
  /** Batches take turns here with whatever must happen between two of them. */
  readonly turns = new Mutex();
  /** Rejects with the failure that ended the stream. */
  readonly ended: Promise<'stopped' | 'finished'>;
  maintenance: Maintenance | undefined;
  isTriggerActive = false;
  private readonly stops = new Subject<void>();
  private readonly over = new ReplaySubject<void>();
  private readonly pokes = new Subject<void>();
  private readonly faults = new Subject<unknown>();
  /** Emits after each look for work. */
  private readonly looked = new Subject<void>();
  private isStopping = false;
  /** How often each kind has struck since the stream was last healthy. */
  private readonly failures = new Map<string | undefined, number>();
  private failedAtMs = 0;
  private lastRun: Run | undefined;
  private attending: Promise<void> | undefined;

  constructor(private readonly host: RunnerHost) {
    this.ended = this.drive().finally(() => this.over.next());
  }

  /** Lets the running batch finish. */
  async stop(): Promise<void> {
    this.isStopping = true;
    this.stops.next();
    this.lastRun?.processor.interrupt?.();
    await this.ended.catch(() => undefined);
  }

  poke(): void {
    this.pokes.next();
  }

  /**
   * Emits once all that is in the source now is committed or has a reason to wait, across any retries. It completes
   * without a value if the runner ends first.
   */
  drained(): Observable<void> {
    const within = (run: Run): Observable<unknown> =>
      // A listing that fails here fails the run as well, and the next run is asked again.
      from(run.source.mark().catch((error: unknown) => void this.faults.next(error))).pipe(
        filter((mark) => mark !== undefined),
        switchMap((mark) =>
          merge(this.looked, defer(async () => this.poke()).pipe(ignoreElements())).pipe(
            first(() => isDone(run, mark)),
          ),
        ),
        switchMap(async () => this.maintenance?.undone.refresh({ look: true }).catch(() => undefined)),
      );
    return this.run.pipe(
      switchMap((run) => (run ? within(run) : EMPTY)),
      takeUntil(this.over),
      take(1),
      map(() => undefined),
    );
  }

  private async drive(): Promise<'stopped' | 'finished'> {
    const tries = defer(() => (this.attending = this.attend())).pipe(
      retry({ delay: (error: unknown) => this.backOff(error) }),
    );
    await lastValueFrom(tries.pipe(takeUntil(this.stops)), { defaultValue: undefined });
    await this.attending?.catch(() => undefined);
    return this.isStopping ? 'stopped' : 'finished';
  }

  /** One run, from its recovery to its end. */
  private async attend(): Promise<void> {
    const run = await this.turns.run(async () => {
      this.lastRun = await this.host.open();
      // Within the turn, so that whoever is next finds it.
      this.run.next(this.lastRun);
      return this.lastRun;
    });
    const maintenance = (this.maintenance = new Maintenance(run, this.turns));
    let isOver = false;
    try {
      if (this.isStopping) return;
      const work = this.triggers(run, () => isOver || this.isStopping);
      await lastValueFrom(merge(work, maintenance.schedule()).pipe(first(), takeUntil(this.stops)), {
        defaultValue: undefined,
      });
    } finally {
      isOver = true;
      this.run.next(undefined);
      await this.turns.run(async () => this.host.onClose(run));
      run.source.close?.();
      await maintenance.close();
    }
  }

  /** Emits only when an `availableNow` stream has finished. */
  private triggers(run: Run, isOver: () => boolean): Observable<unknown> {
    const { definition, clock } = run.setup;
    const { triggerMs } = limitsOf(definition);
    const finished = new Subject<void>();
    let upTo: Mark | undefined;
    let nextTriggerMs = 0;
    const look = async (): Promise<void> => {
      if (definition.trigger?.availableNow) upTo ??= await run.source.mark({ cleaned: true });
      do {
        nextTriggerMs = triggerMs && (Math.floor(clock.now() / triggerMs) + 1) * triggerMs;
        await this.turns.run(async () => (isOver() ? undefined : this.step(run, upTo)));
        if (upTo && isDone(run, upTo)) {
          // A stream that is run from time to time has no other occasion for it.
          await Promise.all([this.maintenance?.tendOffsets(), this.maintenance?.tendTable({ force: true })]);
          return finished.next();
        }
        this.looked.next();
      } while (!isOver() && hasWork(run, upTo) && clock.now() >= nextTriggerMs);
      if (hasWork(run, upTo)) this.poke();
    };
    // As in Spark, triggers fall on multiples of the interval, and an idle one passes unused.
    const onTrigger = (): Observable<void> => {
      const now = clock.now();
      const waitMs = nextTriggerMs && hasWork(run, upTo) ? triggerMs - (now % triggerMs) : 0;
      if (nextTriggerMs && waitMs === 0) return defer(async () => this.looked.next());
      return waitMs > 0 ? timer(Math.min(waitMs + 1, 2 ** 31 - 1)).pipe(switchMap(look)) : defer(look);
    };
    const wakeups = merge(
      run.source.wakeups,
      this.pokes,
      this.faults.pipe(switchMap((error) => throwError(() => error))),
    );
    return merge(finished, wakeups.pipe(throttle(onTrigger, { leading: true, trailing: true }), ignoreElements()));
  }

  private async step(run: Run, upTo: Mark | undefined): Promise<void> {
    this.isTriggerActive = true;
    try {
      const report = await runBatch(run, upTo);
      if (report) this.failures.clear();
      this.maintenance?.landed();
      this.host.onActive();
      if (report) this.host.onBatch(run, report);
    } finally {
      this.isTriggerActive = false;
    }
  }

  private backOff(error: unknown): Observable<unknown> {
    const run = this.lastRun;
    if (performance.now() - this.failedAtMs > HEALTHY_MS) this.failures.clear();
    this.failedAtMs = performance.now();
    const count = (this.failures.get(codeOf(error)) ?? 0) + 1;
    this.failures.set(codeOf(error), count);
    const pauseMs = pauseAfter(error, count);
    if (pauseMs === undefined) return throwError(() => error);
    this.host.onRetry(error, pauseMs);
    if (codeOf(error) !== RIVAL || !run) return timer(pauseMs);
    const newestSlot = (): Promise<string> =>
      run.offsets.slots().then((slots) => JSON.stringify(slots.at(-1)), messageOf);
    return interval(TAKEOVER_MS + limitsOf(run.setup.definition).triggerMs).pipe(
      startWith(0),
      switchMap(newestSlot),
      pairwise(),
      first(([before, now]) => before === now),
    );
  }
}

function isDone(run: Run, mark: Mark): boolean {
  return run.pending.length === 0 && mark.reached() && !wantsEmptyBatch(run);
}

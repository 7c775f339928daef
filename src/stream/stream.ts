import { defer, firstValueFrom, type Observable, of, repeat, Subject, switchMap, throwError, timeout } from 'rxjs';
import { Mutex } from '../core/async.js';
import { codeOf, messageOf, SiltError } from '../core/errors.js';
import type { Job } from '../engine/job.js';
import type { Relation } from '../relation/relation.js';
import { OUT_OF_DATE } from './batch/mismatches.js';
import type { Run } from './batch/run.js';
import { readIdentity } from './checkpoint/identity.js';
import type { Places, StreamContext, StreamSetup } from './context.js';
import type { StreamDefinition } from './definition.js';
import type { Ledger } from './ledger/ledger.js';
import * as listings from './ledger/listings.js';
import { undoneWhileStopped } from './maintenance/undone.js';
import { checkDefinition, openRun, openStanding, prepare, setUp } from './open.js';
import { ProgressLog } from './progress.js';
import { pushRecords } from './push.js';
import type { ReplayRequest } from './replay/plans.js';
import { type ReplayOutcome, requestReplay } from './replay/request.js';
import { checkUpdate, reset, type ResetRequest } from './revise.js';
import { Runner } from './runner.js';
import type { SourceStatus } from './stages.js';
import { statusOf } from './status.js';
import type { Progress, StreamEvent, StreamMetrics, StreamState, StreamView } from './views.js';

/** One stream as its operator sees it. What lasts is in storage, so any call can be repeated after a crash. */
export class Stream {
  readonly events = new Subject<StreamEvent>();
  private state: StreamState = 'stopped';
  private failure: string | undefined;
  private id: string | undefined;
  private runId: string | undefined;
  private setup: StreamSetup | undefined;
  private runner: Runner | undefined;
  private readonly log = new ProgressLog();
  /** Calls that start, stop or change the stream take turns. */
  private readonly changes = new Mutex();
  /** What the source knew when it last ran, and what has been learnt of the table since. */
  private left: {
    status?: SourceStatus;
    sightings: listings.Sighting[];
    undone?: { fromBatch?: number; asOfVersion?: number };
  } = { sightings: [] };

  constructor(
    readonly name: string,
    public definition: StreamDefinition,
    private readonly context: StreamContext,
  ) {}

  /** Undefined until they have been resolved. */
  get places(): Places | undefined {
    return this.setup?.places;
  }

  /** Checks a new stream and makes its folders. One that is only started does the same, and fails instead. */
  async define(): Promise<void> {
    const setup = await this.resolved();
    await checkDefinition(setup);
    this.id = (await prepare(setup)).id;
  }

  /** Resolves when the stream has recovered, or has met its first failure. It never rejects. */
  start(): Promise<void> {
    if (!this.runner) this.enter('active');
    return this.changes.run(() => this.launch());
  }

  stop(): Promise<void> {
    return this.changes.run(async () => {
      await this.runner?.stop();
      this.enter('stopped');
    });
  }

  async close(): Promise<void> {
    await this.changes.run(async () => this.runner?.stop());
    this.events.complete();
  }

  /** Applies between two batches. If it is refused, the old definition keeps running. */
  update(definition: StreamDefinition): Promise<void> {
    return this.changes.run(async () => {
      if (JSON.stringify(definition) === JSON.stringify(this.definition)) return;
      const setup = await setUp(this.name, definition, this.context);
      checkUpdate(await this.resolved().catch(() => undefined), setup);
      await checkDefinition(setup);
      const { id } = await prepare(setup);
      const { runner } = this;
      this.runner = undefined;
      await runner?.stop();
      [this.id, this.definition, this.setup] = [id, definition, setup];
      if (runner) await this.launch();
    });
  }

  async drain(timeoutMs: number): Promise<void> {
    const late = (): SiltError => {
      const message = `Stream ${this.name} has not drained in ${timeoutMs / 1000} seconds: ${this.view().status.message}`;
      return new SiltError('timeout', 'DRAIN_TIMEOUT', message);
    };
    const drained = defer(() => this.changes.run(async () => this.runner)).pipe(
      switchMap((runner) => runner?.drained() ?? this.drainedAtRest()),
      // An update replaces the runner, and the wait goes on with the next.
      repeat(),
      timeout({ first: timeoutMs, with: () => throwError(late) }),
    );
    await firstValueFrom(drained);
  }

  reset(request: ResetRequest): Promise<void> {
    return this.changes.run(async () => {
      if (this.runner) throw new SiltError('conflict', 'STREAM_ACTIVE', `Stop stream ${this.name} before you reset it`);
      this.id = (await reset(await this.resolved(), request)).id;
      this.left = { sightings: [] };
      this.log.recent.length = 0;
      this.enter('stopped');
    });
  }

  replay(request: ReplayRequest): Promise<ReplayOutcome> {
    return this.changes.run(async () => {
      const { runner } = this;
      const onRun = async (): Promise<ReplayOutcome> => {
        const run = runner?.run.value ?? (await openRun(await this.resolved()));
        return requestReplay(run, request);
      };
      const outcome = await (runner ? runner.turns.run(onRun) : onRun());
      runner?.poke();
      // Nobody has stopped it, so the replay does not wait for a start.
      if (this.state === 'finished' && !outcome.dryRun && outcome.ranges > 0) await this.launch();
      return outcome;
    });
  }

  async pushRecords(bytes: Buffer, idempotencyKey?: string): Promise<{ path: string }> {
    return pushRecords(await this.resolved(), bytes, idempotencyKey, () => this.ledger());
  }

  /** Reads what `view` shows and no run has told: the id, and what a RESTORE has undone since the stop. It never rejects. */
  async recall(): Promise<void> {
    const { left } = this;
    try {
      const setup = await this.resolved();
      const identity = this.id === undefined ? await readIdentity(setup) : undefined;
      this.id ??= identity?.id;
      const snapshot = this.runner ? undefined : await setup.tables.open(setup.places.sink).log.latest();
      if (!snapshot || snapshot.version === left.undone?.asOfVersion) return;
      const fromBatch = await undoneWhileStopped(await openStanding(setup), snapshot);
      left.undone = { fromBatch, asOfVersion: snapshot.version };
    } catch (err) {
      this.context.logger.debug({ stream: this.name, err }, 'What is stored of the stream cannot be read');
    }
  }

  view(): StreamView {
    const { name, state, definition, runner, failure } = this;
    const source = runner?.run.value?.source.status() ?? this.left.status;
    const { isTriggerActive = false, maintenance } = runner ?? {};
    return {
      name,
      id: this.id ?? null,
      runId: this.runId ?? null,
      state,
      status: statusOf({
        state,
        definition,
        failure,
        source,
        isTriggerActive,
        replayFromBatch: (maintenance?.undone ?? this.left.undone)?.fromBatch,
      }),
      lastProgress: this.log.recent.at(-1) ?? null,
      exception: failure ?? null,
      definition,
    };
  }

  progress(): Progress[] {
    return [...this.log.recent];
  }

  metrics(): StreamMetrics {
    const {
      backlogFiles = 0,
      backlogBytes = 0,
      waitingSinceMs,
    } = this.runner?.run.value?.source.status() ?? this.left.status ?? {};
    const oldestWaitingMs = waitingSinceMs && this.context.clock.now() - waitingSinceMs;
    return { ...this.log.totals, backlogFiles, backlogBytes, oldestWaitingMs, lastCommitMs: this.log.lastCommitMs };
  }

  async files(query: listings.FilesQuery = {}): ReturnType<typeof listings.pageOfFiles> {
    const ledger = await this.ledger();
    const sightings = this.sightings({ skipped: query.state === 'ignored' || Boolean(query.path) });
    return this.context.engine.withJob({ kind: 'query' }, (job) => listings.pageOfFiles(job, ledger, sightings, query));
  }

  async rejects(query: listings.PageQuery = {}): ReturnType<typeof listings.pageOfRejects> {
    const ledger = await this.ledger();
    return this.context.engine.withJob({ kind: 'query' }, (job) => listings.pageOfRejects(job, ledger, query));
  }

  async filesRelation(job: Job): Promise<Relation> {
    return listings.filesRelation(job, await this.ledger(), this.sightings({ skipped: false }));
  }

  async rejectsRelation(job: Job): Promise<Relation> {
    return listings.rejectsRelation(job, await this.ledger());
  }

  private async launch(): Promise<void> {
    if (this.runner) return;
    this.enter('active');
    let begun = (): void => undefined;
    const beginning = new Promise<void>((resolve) => (begun = resolve));
    const runner: Runner = new Runner({
      open: async () => {
        const run = await openRun(await this.resolved());
        this.id = run.identity.id;
        begun();
        return run;
      },
      onActive: () => this.enter('active'),
      onBatch: (run, report) =>
        this.events.next({ type: 'progress', progress: this.log.add(run, runner.runId, report) }),
      onRetry: (error, pauseMs) => {
        if (codeOf(error) === OUT_OF_DATE && pauseMs === 0) return;
        this.log.totals.retries++;
        this.context.logger.warn({ stream: this.name, err: error, pauseMs }, 'The stream will try again');
        this.enter('retrying', error);
        begun();
      },
      onClose: (run) => this.remember(run),
    });
    [this.runner, this.runId] = [runner, runner.runId];
    const end = (state: StreamState, error?: unknown): void => {
      if (state === 'failed') this.context.logger.error({ stream: this.name, err: error }, 'The stream has failed');
      if (this.runner !== runner) return;
      this.runner = undefined;
      this.enter(state, error);
    };
    const ended = runner.ended.then(end, (error: unknown) => end('failed', error));
    await Promise.race([beginning, ended]);
  }

  private drainedAtRest(): Observable<void> {
    if (this.state === 'finished') return of(undefined);
    const why = this.failure ? `has failed: ${this.failure}` : 'is stopped';
    throw new SiltError('conflict', 'STREAM_NOT_ACTIVE', `Stream ${this.name} ${why}`);
  }

  private enter(state: StreamState, error?: unknown): void {
    const failure = error === undefined ? undefined : this.context.lake.scrub(messageOf(error));
    if (state === this.state && failure === this.failure) return;
    [this.state, this.failure] = [state, failure];
    this.events.next({ type: 'state', state });
  }

  private remember({ source }: Run): void {
    this.left = {
      status: { ...source.status(), notice: undefined },
      sightings: source.sightings?.({ skipped: false }) ?? [],
      undone: { fromBatch: this.runner?.maintenance?.undone.fromBatch },
    };
  }

  private sightings(options: { skipped: boolean }): listings.Sighting[] {
    const source = this.runner?.run.value?.source;
    return source ? (source.sightings?.(options) ?? []) : this.left.sightings;
  }

  private async ledger(): Promise<Ledger> {
    return (this.runner?.run.value ?? (await openStanding(await this.resolved()))).ledger;
  }

  private async resolved(): Promise<StreamSetup> {
    return (this.setup ??= await setUp(this.name, this.definition, this.context));
  }
}

/** A stream's housekeeping. It runs beside the batches, never holds one up, and can be cut off at any point. */
import { debounceTime, exhaustMap, ignoreElements, interval, merge, Observable, throttle } from 'rxjs';
import { Mutex } from '../../core/async.js';
import { codeOf } from '../../core/errors.js';
import { MS_PER_DAY } from '../../core/values.js';
import type { Job, JobOptions } from '../../engine/job.js';
import { outOfDate } from '../batch/mismatches.js';
import type { BatchRecord, StreamCommit } from '../checkpoint/record.js';
import type { Execution } from '../contracts/execution.js';
import { durationsOf } from '../definition.js';
import { collectGarbage, compactOffsets, mergeSegments as mergeSegments } from '../ledger/compaction.js';
import { expire } from '../ledger/expire.js';
import { sweepOrphans, sweepState } from './leftovers.js';
import { AT_REST_MS, TableMaintenance } from './table-maintenance.js';
import { UndoneBatches } from './undone.js';

const TICK_MS = 1000;
/** What a start must read one by one, and memory must hold, before it is folded. */
const FOLD_AT = { busy: { batches: 256, receipts: 24_000 }, idle: { batches: 64, receipts: 4000 } };
const LOOK_AT_TABLE_MS = 30_000;
const PAUSE_AFTER_FAILURE_MS = 30_000;

export class Maintenance {
  readonly undone: UndoneBatches;
  private readonly table: TableMaintenance;
  private readonly abort = new AbortController();
  private readonly running = new Set<Promise<unknown>>();
  private readonly pausedUntil = new Map<string, number>();
  /** Two folds at once would each put the same batches in the ledger. */
  private readonly tending = { offsets: new Mutex(), table: new Mutex() };
  private lastSeen: BatchRecord | undefined;
  private noted: StreamCommit | undefined;
  private stateSweptAt: BatchRecord | undefined;
  private collectedAt = -1;
  private lookedAtMs = -Infinity;
  /** A failure can have left orphans only of the batches around this run's start. Undefined once they are swept. */
  private suspects: Map<number, string> | undefined = new Map();
  private readonly firstBatchId: number;

  constructor(
    private readonly run: Execution,
    turns: Mutex,
  ) {
    this.undone = new UndoneBatches(run, turns);
    this.table = new TableMaintenance(run);
    this.firstBatchId = (run.last?.batchId ?? -1) + 1;
    this.afterBatch();
  }

  /** To be told of each batch. */
  afterBatch(): void {
    const { last } = this.run;
    if (last && last.batchId <= this.firstBatchId) this.suspects?.set(last.batchId, last.attempt);
  }

  /** Works for as long as it is subscribed to. It emits nothing, and fails only if the run is out of date. */
  schedule(): Observable<never> {
    const { table, appId } = this.run;
    const othersCommits = new Observable<void>((subscriber) => {
      let txn: unknown;
      return table.log.onCommit((snapshot) => {
        if (txn === undefined || snapshot.txn(appId) === txn) subscriber.next();
        txn = snapshot.txn(appId) ?? null;
      });
    });
    const commits = new Observable<void>((subscriber) => table.log.onCommit(() => subscriber.next()));
    const look = (): Promise<void> => this.track('restores', () => this.undone.refresh({ look: true }));
    return merge(
      interval(TICK_MS).pipe(exhaustMap(() => this.maintainOffsets())),
      // On a tick of its own, so that a long compaction does not put off a fold.
      merge(interval(TICK_MS), commits.pipe(debounceTime(AT_REST_MS))).pipe(exhaustMap(() => this.maintainTable())),
      othersCommits.pipe(throttle(look, { leading: true, trailing: true })),
    ).pipe(ignoreElements());
  }

  /** Does what is due for the checkpoint location. `force` does all that can be done. */
  maintainOffsets({ force = false } = {}): Promise<void> {
    return this.tending.offsets.run(() => this.offsetTasks(force));
  }

  maintainTable({ force = false } = {}): Promise<void> {
    return this.tending.table.run(() => this.tableTasks(force));
  }

  async close(): Promise<void> {
    this.abort.abort();
    await Promise.allSettled(this.running);
    await this.noteLanding().catch(() => undefined);
  }

  private async offsetTasks(force: boolean): Promise<void> {
    const { run } = this;
    const isIdle = run.last === this.lastSeen;
    this.lastSeen = run.last;
    if (isIdle || force) await this.track('note', () => this.noteLanding());
    const { batches, receipts } = FOLD_AT[isIdle ? 'idle' : 'busy'];
    const { recent } = run.ledger;
    const entries = recent.reduce((sum, batch) => sum + batch.receipts.length, 0);
    if (force || recent.length > batches || entries > receipts) await this.track('fold', () => this.fold());
    await this.track('retention', () => this.tidyLedger());
    if (this.stateSweptAt !== run.last) await this.track('state', () => sweepState(run));
    this.stateSweptAt = this.lastSeen;
    const look = run.setup.clock.now() - this.lookedAtMs > LOOK_AT_TABLE_MS;
    if (look) this.lookedAtMs = run.setup.clock.now();
    await this.track('restores', () => this.undone.refresh({ look }));
  }

  private async tableTasks(force: boolean): Promise<void> {
    const { suspects } = this;
    if (suspects?.has(this.firstBatchId)) {
      await this.track('orphans', () => sweepOrphans(this.run, suspects).then(() => (this.suspects = undefined)));
    }
    await this.track('compaction', () => this.withJob((job) => this.table.compact(job, { force })));
    await this.track('vacuum', () => this.withJob((job) => this.table.vacuum(job, { force })));
  }

  private async noteLanding(): Promise<void> {
    const { lastCommit: landing, offsets } = this.run;
    if (!landing || landing === this.noted) return;
    // A daemon that has been overtaken must not put an older note over the newer.
    if (((await offsets.readLanded())?.batchId ?? -1) <= landing.batchId) await offsets.noteLanded(landing);
    this.noted = landing;
  }

  /** The newest record stays, since the next start goes on from it. */
  private async fold(): Promise<void> {
    const { ledger, offsets, last } = this.run;
    const through = (last?.batchId ?? 0) - 1;
    if (through <= ledger.manifest.through) return;
    await this.withLedgerJob((job) => compactOffsets(job, ledger, through, this.run.setup.clock.now()));
    await offsets.deleteThrough(through);
    while (await this.withLedgerJob((job) => mergeSegments(job, ledger)));
  }

  private async tidyLedger(): Promise<void> {
    const { ledger, setup } = this.run;
    const { expiredAtMs, sequence } = ledger.manifest;
    if (sequence === 0) return;
    if (setup.clock.now() - (expiredAtMs ?? Infinity) > MS_PER_DAY)
      await this.withLedgerJob((job) => expire(job, ledger, durationsOf(setup.definition), setup.clock.now()));
    if (this.collectedAt !== ledger.manifest.sequence && (await collectGarbage(setup.lake.store, ledger))) {
      this.collectedAt = ledger.manifest.sequence;
    }
  }

  private withJob<T>(work: (job: Job) => Promise<T>, kind: JobOptions['kind'] = 'maintenance'): Promise<T> {
    return this.run.setup.engine.withJob({ kind, signal: this.abort.signal }, work);
  }

  /** So that memory does not grow with the ledger. Long rejects may need more, and only the last step publishes. */
  private withLedgerJob<T>(work: (job: Job) => Promise<T>): Promise<T> {
    return this.withJob(work, 'low-memory').catch((error: unknown) => {
      if (codeOf(error) !== 'MEMORY_LIMIT') throw error;
      return this.withJob(work);
    });
  }

  /** A task that fails is logged and put off for a while. The stream goes on without it. */
  private async track(name: string, task: () => Promise<unknown>): Promise<void> {
    const { clock, logger } = this.run.setup;
    if (this.abort.signal.aborted || clock.now() < (this.pausedUntil.get(name) ?? 0)) return;
    const promise = task();
    this.running.add(promise);
    try {
      await promise;
    } catch (err) {
      if (this.abort.signal.aborted) return;
      if (codeOf(err) === 'LEDGER_MOVED') throw outOfDate();
      logger.warn({ err, task: name }, 'Maintenance failed, and will be tried again');
      this.pausedUntil.set(name, clock.now() + PAUSE_AFTER_FAILURE_MS);
    } finally {
      this.running.delete(promise);
    }
  }
}

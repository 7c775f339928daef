/** One batch: plan, stage, record, commit. */
import type { Job } from '../../engine/job.js';
import type { BatchRecord } from '../checkpoint/record.js';
import type { Execution } from '../contracts/execution.js';
import { type DrainTarget, Replan } from '../contracts/stages.js';
import { beginAttempt, stageBatch } from './attempt.js';
import { assertCurrent } from './evidence.js';
import { land, recordAndLand } from './landing.js';
import { recordRestores } from './restores.js';

export interface BatchReport {
  record: BatchRecord;
  version?: number;
  inputRows: number;
  droppedRows: number;
  offset?: unknown;
  progress?: Record<string, unknown>;
  /** Under the names that Spark gives the same steps. */
  durationMs: Record<string, number>;
}

export function hasWork(run: Execution, upTo?: DrainTarget): boolean {
  return run.pending.length > 0 || run.source.mayHaveInput(upTo) || wantsEmptyBatch(run);
}

export function wantsEmptyBatch({ last, processor }: Execution): boolean {
  return last !== undefined && processor.wantsEmptyBatch(last);
}

/** Lands the next batch, if there is one. After a failure the run must be given up. */
export async function runBatch(run: Execution, upTo?: DrainTarget): Promise<BatchReport | undefined> {
  while (hasWork(run, upTo)) {
    try {
      return await run.setup.engine.withJob({ kind: 'stream' }, (job) =>
        run.pending.length > 0 ? rollForward(run, job) : newBatch(run, job, upTo),
      );
    } catch (error) {
      if (!(error instanceof Replan)) throw error;
    }
  }
  return undefined;
}

async function newBatch(run: Execution, job: Job, upTo: DrainTarget | undefined): Promise<BatchReport | undefined> {
  const watch = new Stopwatch();
  const snapshot = await run.table.log.latest();
  await assertCurrent(run, snapshot);
  await recordRestores(run, snapshot);
  const attempt = { ...beginAttempt(run, job, snapshot, (run.last?.batchId ?? -1) + 1), syncs: [] };
  const batch =
    (await run.source.next(attempt, upTo)) ?? (wantsEmptyBatch(run) ? run.source.emptyBatch(attempt) : undefined);
  if (!batch) return undefined;
  watch.lap('getBatch');
  const { record, progress } = await stageBatch(run, attempt, batch).catch(async (error: unknown) => {
    await Promise.allSettled(attempt.syncs);
    if (error instanceof Replan) batch.onAbandoned?.();
    throw error;
  });
  watch.lap('addBatch');
  const landed = await recordAndLand(run, attempt, record, () => watch.lap('walCommit'));
  await batch.onCommitted?.();
  watch.lap('commitOffsets');
  return {
    record: landed,
    version: run.lastCommit?.version,
    inputRows: batch.inputRows,
    droppedRows: (batch.droppedRows ?? 0) + attempt.rejects.droppedRows,
    offset: batch.offset,
    progress,
    durationMs: watch.laps(),
  };
}

async function rollForward(run: Execution, job: Job): Promise<BatchReport> {
  const watch = new Stopwatch();
  const record = await land(run, job, await run.table.log.latest());
  watch.lap('commitOffsets');
  const droppedRows = record.receipts.reduce((sum, { read }) => sum + (read?.droppedRows ?? 0), 0);
  const inputRows = (record.effect ? run.sink.outputRows(record.effect) : 0) + record.rejects.count + droppedRows;
  return { record, version: run.lastCommit?.version, inputRows, droppedRows, durationMs: watch.laps() };
}

class Stopwatch {
  private readonly startedAt = performance.now();
  private lapStartedAt = this.startedAt;
  private readonly durations: Record<string, number> = {};

  lap(name: string): void {
    const now = performance.now();
    this.durations[name] = now - this.lapStartedAt;
    this.lapStartedAt = now;
  }

  laps(): Record<string, number> {
    return { ...this.durations, triggerExecution: this.lapStartedAt - this.startedAt };
  }
}

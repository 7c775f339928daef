/** Staging: all that a batch does before anything is recorded. */
import { randomUUID } from 'node:crypto';
import type { Snapshot } from '../../delta/snapshot.js';
import type { Job } from '../../engine/job.js';
import type { BatchRecord, StagedWrite } from '../checkpoint/record.js';
import type { Execution } from '../contracts/execution.js';
import { type Attempt, type Processed, Replan, type SourceBatch } from '../contracts/stages.js';
import { filePrefix } from '../file-names.js';
import { BatchRejectCollector } from '../rejects/collector.js';
import { versionOf } from './stored-progress.js';
import { widenSink } from './widen.js';

export interface OwnAttempt extends Attempt {
  readonly id: string;
  readonly timeMs: number;
  readonly rejects: BatchRejectCollector;
}

export function beginAttempt(run: Execution, job: Job, snapshot: Snapshot | undefined, batchId: number): OwnAttempt {
  const id = randomUUID();
  const batch = { batchId, timeMs: run.setup.clock.now(), filePrefix: filePrefix(run.identity.id, batchId, id) };
  const provenance = run.processor.needsProvenance || run.sink.needsProvenance(snapshot);
  const { last, lastCommit: landing, identity } = run;
  const ownsTable =
    !snapshot || snapshot.metadata.id === identity.ownedTable || (last?.ownsTable === true && landing !== undefined);
  return {
    ...batch,
    id,
    job,
    snapshot,
    last,
    ownsTable,
    provenance,
    rejects: new BatchRejectCollector(run.setup, batch),
  };
}

/** Takes a source's rows through the processor into the sink's files, and gives the record for them. */
export async function stageBatch(
  run: Execution,
  attempt: OwnAttempt,
  batch: SourceBatch,
): Promise<{ record: BatchRecord; progress: Processed['progress'] }> {
  let effect: StagedWrite | undefined;
  let processed: Processed;
  try {
    processed = await run.processor.process(attempt, batch);
    await widenSink(run, attempt, processed.schema);
    if (attempt.snapshot || processed.schema.length > 0) effect = await run.sink.stage(attempt, processed);
  } catch (error) {
    // An input that changed under the engine can make it fail in any way.
    throw (await batch.verify?.()) === false ? new Replan() : error;
  }
  if ((await batch.verify?.()) === false) {
    await Promise.allSettled(attempt.syncs ?? []);
    await discard(run, effect);
    throw new Replan();
  }
  const { position, receipts } = batch;
  const record = await recordOf(run, attempt, { position, receipts, state: processed.state, effect });
  return { record, progress: processed.progress };
}

export async function recordOf(
  run: Execution,
  attempt: OwnAttempt,
  contents: Pick<BatchRecord, 'position' | 'state' | 'receipts' | 'effect'>,
): Promise<BatchRecord> {
  return {
    streamId: run.identity.id,
    batchId: attempt.batchId,
    amendment: run.pending.length,
    attempt: attempt.id,
    timeMs: attempt.timeMs,
    readVersion: versionOf(attempt.snapshot),
    previous: run.lastCommit,
    ownsTable: attempt.ownsTable,
    restores: run.restores.list,
    rejects: await attempt.rejects.finish(contents.receipts),
    ...contents,
  };
}

/** Only for an effect that is surely in no record. What it fails to delete waits for the sweep of orphans. */
export async function discard(run: Execution, effect: StagedWrite | undefined): Promise<void> {
  if (effect) await run.sink.discard?.(effect).catch(() => undefined);
}

/** Recording a staged batch and committing it, also after a crash. */
import { codeOf, SiltError } from '../../core/errors.js';
import type { PreparedCommit } from '../../delta/log.js';
import type { Snapshot } from '../../delta/snapshot.js';
import type { Job } from '../../engine/job.js';
import type { PendingPut } from '../../storage/store.js';
import type { BatchRecord, StagedWrite } from '../checkpoint/record.js';
import type { Execution } from '../contracts/execution.js';
import { type CommitRequest, Replan } from '../contracts/stages.js';
import { beginAttempt, discard, type OwnAttempt, recordOf, stageBatch } from './attempt.js';
import { assertCurrent } from './evidence.js';
import { rival } from './mismatches.js';
import { advance } from './stored-progress.js';

/** After these a write has surely not happened. After any other it may still appear. */
const SURE_FAILURES = new Set(['DISK_FULL', 'PERMISSION_DENIED']);

/**
 * Records a new batch and commits it. Its files, its record and its commit are synced side by side, but each shows only
 * once the one before it is durable.
 */
export async function recordAndLand(
  run: Execution,
  { job, snapshot, syncs = [] }: OwnAttempt,
  record: BatchRecord,
  onRecorded: () => void,
): Promise<BatchRecord> {
  const pending = run.offsets.begin(record);
  let prepared: PreparedCommit | undefined;
  try {
    prepared = record.effect && run.sink.prepare?.(record.effect, commitRequest(run, record, snapshot));
    await Promise.all(syncs);
    await putRecord(run, record, pending);
    onRecorded();
    return await land(run, job, snapshot, prepared);
  } finally {
    pending.discard();
    prepared?.release();
  }
}

/** Makes the record the stream's pending batch, unless another daemon has taken its slot. */
async function putRecord(run: Execution, record: BatchRecord, pending?: PendingPut): Promise<void> {
  let isOurs: boolean;
  try {
    isOurs = await run.offsets.put(record, pending);
  } catch (error) {
    // Otherwise each retry would leave another copy of the batch behind.
    const isAbsent = SURE_FAILURES.has(codeOf(error) ?? '') && !(await run.offsets.has(record).catch(() => true));
    if (isAbsent) await discard(run, record.effect);
    throw error;
  }
  if (!isOurs) {
    await discard(run, record.effect);
    throw rival(run.setup);
  }
  run.pending.push(record);
}

/** Commits the pending batch, amending it for as long as it does not fit. Gives the record that landed. */
export async function land(
  run: Execution,
  job: Job,
  planned: Snapshot | undefined,
  prepared?: PreparedCommit,
): Promise<BatchRecord> {
  const { sink } = run;
  for (let snapshot = planned; ; [snapshot, prepared] = [await run.table.log.latest(), undefined]) {
    await assertCurrent(run, snapshot);
    const record = run.pending.at(-1) as BatchRecord;
    const { effect } = record;
    if (!effect) {
      advance(run, record, undefined);
      return record;
    }
    if (!sink.fits(effect, snapshot) || !(await sink.intact(effect))) {
      const amended = await amend(run, job, snapshot, record, effect);
      if (amended) await putRecord(run, amended);
      continue;
    }
    const outcome = await (prepared?.commit() ?? sink.commit(job, effect, commitRequest(run, record, snapshot)));
    if (outcome.kind === 'committed') {
      advance(run, record, outcome.snapshot.version);
      return record;
    }
  }
}

function commitRequest(
  { identity, appId }: Execution,
  { batchId }: BatchRecord,
  base: Snapshot | undefined,
): CommitRequest {
  return { base, txn: { appId, version: batchId }, parameters: { queryId: identity.id, epochId: `${batchId}` } };
}

/** The batch staged again for the table as it is now: from its inputs, which give rejects their lines, or else from its files. */
async function amend(
  run: Execution,
  job: Job,
  snapshot: Snapshot | undefined,
  record: BatchRecord,
  effect: StagedWrite,
): Promise<BatchRecord | undefined> {
  const { source, sink, setup } = run;
  setup.logger.warn({ batchId: record.batchId }, 'The table or the staged files have changed; staging the batch again');
  const attempt = beginAttempt(run, job, snapshot, record.batchId);
  try {
    const batch = await source.reread(attempt, record);
    if (batch) return (await stageBatch(run, attempt, batch)).record;
  } catch (error) {
    if (error instanceof Replan) return undefined;
    throw error;
  }
  if (!(await sink.intact(effect))) {
    // Another daemon may have landed its own batch of this number, and swept these files as orphans.
    await assertCurrent(run, await run.table.log.latest());
    const inputs = record.receipts.filter((receipt) => receipt.read).map((receipt) => receipt.path);
    const named = inputs.length > 0 ? ` (${inputs.slice(0, 5).join(', ')}${inputs.length > 5 ? ', …' : ''})` : '';
    const message =
      `The staged files of batch ${record.batchId} were deleted from ${run.table.log.name} before it was committed, ` +
      `perhaps by a VACUUM, and its input${named} has changed or is gone. Put the input back, or reset the stream`;
    throw new SiltError('conflict', 'BATCH_LOST', message);
  }
  const fromFiles = beginAttempt(run, job, snapshot, record.batchId);
  fromFiles.rejects.resume(record);
  const restaged = await sink.stage(fromFiles, await sink.stagedRows(job, effect));
  const { position, state, receipts } = record;
  return recordOf(run, fromFiles, { position, state, receipts, effect: restaged });
}

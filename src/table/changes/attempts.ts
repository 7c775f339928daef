import { Semaphore } from '../../core/semaphore.js';
import type { CommitRequest } from '../../delta/commit.js';
import { conflictError, HASTY_VACUUM } from '../../delta/conflicts.js';
import { assertWritable } from '../../delta/features.js';
import type { Snapshot } from '../../delta/snapshot.js';
import type { Job } from '../../engine/job.js';
import { discardFiles } from '../stage.js';
import type { Table } from '../table.js';

/** After this many conflicts the last one is the caller's error. */
export const MAX_ATTEMPTS = 10;

/** What an operation has made of one snapshot. Without `commit` there is nothing to do. */
export interface Attempt<T> {
  readonly result: T;
  readonly commit?: Omit<CommitRequest, 'base'>;
}

const turnsByTable = new WeakMap<Table, Semaphore>();

/**
 * Plans an operation on the latest snapshot and commits it, planning afresh after each conflict. One that has lost
 * makes the others of this process wait, since a slow statement would otherwise lose to a quick stream for ever.
 */
export async function commitPlanned<T>(
  job: Job,
  table: Table,
  plan: (base: Snapshot) => Promise<Attempt<T>>,
): Promise<T & { snapshot: Snapshot }> {
  const attempt = async (isLast: boolean): Promise<(T & { snapshot: Snapshot }) | undefined> => {
    const base = await table.snapshot();
    assertWritable(base.protocol, table.name);
    const planned = await plan(base).catch(async (error: unknown) => {
      // Such a VACUUM may have deleted a file that the plan was reading or writing.
      const isVacuumed = (await table.log.latest())?.txn(HASTY_VACUUM)?.version !== base.txn(HASTY_VACUUM)?.version;
      if (isLast || !isVacuumed || job.signal?.aborted) throw error;
    });
    if (!planned) return undefined;
    const { result, commit } = planned;
    if (!commit) return { ...result, snapshot: base };
    const discard = (): Promise<void> => discardFiles(table, [...(commit.adds ?? []), ...(commit.cdc ?? [])]);
    if (job.signal?.aborted) await discard();
    job.signal?.throwIfAborted();
    const outcome = await table.log.commit({ ...commit, base });
    if (outcome.kind === 'committed') return { ...result, snapshot: outcome.snapshot };
    await discard();
    if (isLast || outcome.reason === 'table-replaced') throw conflictError(outcome);
    return undefined;
  };
  const turns = turnsByTable.get(table) ?? new Semaphore(1);
  turnsByTable.set(table, turns);
  const signal = job.signal ?? new AbortController().signal;
  await turns.run(async () => undefined, signal);
  return (
    (await attempt(false)) ??
    turns.run(async () => {
      for (let count = 2; ; count++) {
        const done = await attempt(count === MAX_ATTEMPTS);
        if (done) return done;
      }
    }, signal)
  );
}

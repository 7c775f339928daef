/** Commits a table's operations, and starts them again when a concurrent writer commits first. */
import { codeOf } from '../core/errors.js';
import { Semaphore } from '../core/semaphore.js';
import type { CommitOutcome, CommitRequest } from '../delta/commit.js';
import { conflictError, SHORT_RETENTION_VACUUM } from '../delta/conflicts.js';
import { assertWritable } from '../delta/features.js';
import type { Snapshot } from '../delta/snapshot.js';
import type { Job } from '../engine/job.js';
import { discardFiles } from './staging/new-files.js';
import type { Table } from './table.js';

/** How often a statement is tried before its conflict is reported to the user. */
export const MAX_STATEMENT_ATTEMPTS = 10;

export interface RetryOptions {
  /** Says which error codes lead to another attempt. By default every conflict does, unless the table was replaced. */
  readonly codes?: RegExp;
  /** Wraps all the attempts after the first, for example to hold a lock during them. */
  readonly aroundRetries?: <T>(retries: () => Promise<T>) => Promise<T>;
}

const RETRYABLE = /^DELTA_(CONCURRENT_|METADATA_CHANGED|PROTOCOL_CHANGED)/;

/** Calls `attempt`, counting from 1, until it ends without a conflict. The conflict of the last attempt is thrown. */
export function retryOnConflict<T>(
  maxAttempts: number,
  attempt: (count: number) => Promise<T>,
  { codes = RETRYABLE, aroundRetries = (retries) => retries() }: RetryOptions = {},
): Promise<T> {
  const tryFrom = async (count: number): Promise<T> => {
    try {
      return await attempt(count);
    } catch (error) {
      if (count >= maxAttempts || !codes.test(codeOf(error) ?? '')) throw error;
      return count === 1 ? aroundRetries(() => tryFrom(2)) : tryFrom(count + 1);
    }
  };
  return tryFrom(1);
}

/** Returns the snapshot of a successful commit, and throws a conflict. */
export function committed(outcome: CommitOutcome): Snapshot {
  if (outcome.kind === 'conflict') throw conflictError(outcome);
  return outcome.snapshot;
}

/** Commits a request whose added files were all staged for it, and deletes those files after a conflict. */
export async function commitStaged(table: Table, request: CommitRequest): Promise<CommitOutcome> {
  const outcome = await table.log.commit(request);
  if (outcome.kind === 'conflict') await discardStaged(table, request);
  return outcome;
}

function discardStaged(table: Table, { adds = [], cdc = [] }: Pick<CommitRequest, 'adds' | 'cdc'>): Promise<void> {
  return discardFiles(table, [...adds, ...cdc]);
}

/** Whether the table already has this version of the transaction, or a later one. The write must then be skipped. */
export function hasTransaction(snapshot: Snapshot, txn: CommitRequest['txn']): boolean {
  return !!txn && (snapshot.txn(txn.appId)?.version ?? -Infinity) >= txn.version;
}

/** What an operation has planned and staged on one snapshot. `commit` is absent if nothing has to change. */
export interface Planned<T> {
  readonly result: T;
  readonly commit?: Omit<CommitRequest, 'base'>;
}

const retryLocks = new WeakMap<Table, Semaphore>();

/**
 * Plans an operation on the latest snapshot and commits it, and plans it again after each conflict. While it retries,
 * this process's other planned operations on the table wait. A slow statement would otherwise lose to a quick stream
 * for ever.
 */
export async function commitPlanned<T>(
  { signal }: Job,
  table: Table,
  plan: (base: Snapshot) => Promise<Planned<T>>,
): Promise<T & { snapshot: Snapshot }> {
  const attempt = async (count: number): Promise<T & { snapshot: Snapshot }> => {
    const base = await table.snapshot();
    assertWritable(base.protocol, table.name);
    const { result, commit } = await plan(base).catch(async (error: unknown) => {
      // A VACUUM with a very short retention may have deleted a file that the plan was reading or writing.
      const isVacuumed =
        (await table.log.latest())?.txn(SHORT_RETENTION_VACUUM)?.version !== base.txn(SHORT_RETENTION_VACUUM)?.version;
      if (!isVacuumed || count === MAX_STATEMENT_ATTEMPTS || signal?.aborted) throw error;
      throw conflictError({ kind: 'conflict', reason: 'concurrent-delete', message: `${table.name} was vacuumed` });
    });
    if (!commit) return { ...result, snapshot: base };
    if (signal?.aborted) await discardStaged(table, commit);
    signal?.throwIfAborted();
    return { ...result, snapshot: committed(await commitStaged(table, { ...commit, base })) };
  };
  const lock = retryLocks.get(table) ?? new Semaphore(1);
  retryLocks.set(table, lock);
  // The first attempt waits until other operations have finished retrying, but runs without the lock.
  await lock.run(async () => undefined, signal);
  return retryOnConflict(MAX_STATEMENT_ATTEMPTS, attempt, { aroundRetries: (retries) => lock.run(retries, signal) });
}

import type { Mutex } from '../../core/async.js';
import type { Snapshot } from '../../delta/snapshot.js';
import { recordRestores, undoneVersions } from '../batch/restores.js';
import type { Execution, StoredProgress } from '../contracts/execution.js';

export async function undoneWhileStopped(stored: StoredProgress, snapshot: Snapshot): Promise<number | undefined> {
  await recordRestores(stored, snapshot);
  return firstUndoneBatch(stored);
}

/** Keeps track of the batches that a RESTORE has undone, for the stream's status. */
export class UndoneBatches {
  fromBatch: number | undefined;

  constructor(
    private readonly execution: Execution,
    private readonly batchLock: Mutex,
  ) {}

  /** With `look`, the table's log is read first. Otherwise the RESTOREs that batches have already seen are used. */
  async refresh({ look }: { look: boolean }): Promise<void> {
    const { execution } = this;
    if (look) await this.batchLock.run(async () => recordRestores(execution, await execution.table.log.latest()));
    this.fromBatch = await firstUndoneBatch(execution);
  }
}

async function firstUndoneBatch({ ledger, restores }: StoredProgress): Promise<number | undefined> {
  return ledger.keeper.firstUndoneBatch?.(undoneVersions(restores.list));
}

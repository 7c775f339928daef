import type { Mutex } from '../../core/async.js';
import type { Snapshot } from '../../delta/snapshot.js';
import { recordRestores, undoneVersions } from '../batch/restores.js';
import type { Execution, StoredProgress } from '../contracts/execution.js';

export async function undoneWhileStopped(standing: StoredProgress, snapshot: Snapshot): Promise<number | undefined> {
  await recordRestores(standing, snapshot);
  return firstUndoneBatch(standing);
}

/** Keeps track of the batches that a RESTORE has undone, for the stream's status. */
export class UndoneBatches {
  fromBatch: number | undefined;

  constructor(
    private readonly run: Execution,
    private readonly turns: Mutex,
  ) {}

  /** With `look`, the table is asked first; otherwise what the batches have seen of it will do. */
  async refresh({ look }: { look: boolean }): Promise<void> {
    const { run } = this;
    if (look) await this.turns.run(async () => recordRestores(run, await run.table.log.latest()));
    this.fromBatch = await firstUndoneBatch(run);
  }
}

async function firstUndoneBatch({ ledger, restores }: StoredProgress): Promise<number | undefined> {
  return ledger.keeper.firstUndoneBatch?.(undoneVersions(restores.list));
}

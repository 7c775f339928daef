import type { Mutex } from '../../core/async.js';
import type { Snapshot } from '../../delta/snapshot.js';
import { filePosition } from '../../sources/files/file-source.js';
import { noticeRestores } from '../batch/restores.js';
import type { Run, Standing } from '../batch/run.js';
import { firstUndoneBatch } from '../../sources/files/replay/reads.js';

export async function undoneWhileStopped(standing: Standing, snapshot: Snapshot): Promise<number | undefined> {
  await noticeRestores(standing, snapshot);
  return standing.setup.engine.withJob({ kind: 'query' }, (job) => firstUndoneBatch(job, standing));
}

/** Keeps track of the batches that a RESTORE has undone, for the stream's status. */
export class UndoneBatches {
  fromBatch: number | undefined;
  private reckonedFor = '';

  constructor(
    private readonly run: Run,
    private readonly turns: Mutex,
  ) {}

  /** With `look`, the table is asked first; otherwise what the batches have seen of it will do. */
  async refresh({ look }: { look: boolean }): Promise<void> {
    const { run } = this;
    if (look) await this.turns.run(async () => noticeRestores(run, await run.table.log.latest()));
    const facts = JSON.stringify([run.restores.list, filePosition(run.last).replay]);
    if (facts === this.reckonedFor) return;
    this.fromBatch = await run.setup.engine.withJob({ kind: 'query' }, (job) => firstUndoneBatch(job, run));
    this.reckonedFor = facts;
  }
}

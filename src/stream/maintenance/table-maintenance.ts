import { MS_PER_DAY } from '../../core/values.js';
import { durationProperty } from '../../delta/properties.js';
import type { Snapshot } from '../../delta/snapshot.js';
import type { Job } from '../../engine/job.js';
import { inputsWithin } from '../../sql/stream-uses.js';
import { nameOf } from '../../storage/location.js';
import type { Entry, Location } from '../../storage/store.js';
import type { Execution } from '../contracts/execution.js';
import { awaitsCommit } from '../file-names.js';

/** Between two runs, compaction waits for `ms`, or for `perCost` times as long as it last took if that is longer. */
const PAUSES = { busy: { ms: 10_000, perCost: 10 }, atRest: { ms: 0, perCost: 2 } };
/** A stream with nothing to do, and no batch for this long, is at rest. */
export const AT_REST_MS = 250;
/** For this long after its start a stream does not count as at rest, since it may not have found its input yet. */
const STARTING_MS = 2000;
/** Without new commits, compaction checks only this often for partitions that have gone cold. */
const IDLE_LOOK_MS = 3_600_000;

/** Data files are kept as long as the log keeps its history, so that every version in it can be read. */
const DEFAULT_RETENTION_MS = 30 * MS_PER_DAY;
/** Files are kept at least this long, whatever the table asks for, so that a running write keeps its files. */
const MIN_RETENTION_MS = 3_600_000;
const FIRST_VACUUM_MS = 10_000;
const VACUUM_EVERY_MS = 6 * 3_600_000;
const DATA_FILE = /^(part-|cdc-|deletion_vector_).*\.(parquet|bin)$/;

/** Compacts and vacuums a stream's table when that is due. `force` ignores the pauses. */
export class TableMaintenance {
  private readonly startedMs: number;
  private compacted: { afterBatch?: number; atMs: number; costMs: number };
  private nextVacuumMs: number;

  constructor(private readonly execution: Execution) {
    this.startedMs = execution.setup.clock.now();
    this.compacted = { atMs: this.startedMs, costMs: 0 };
    this.nextVacuumMs = this.startedMs + FIRST_VACUUM_MS;
  }

  async compact(job: Job, { force }: { force: boolean }): Promise<void> {
    const { setup, last, table, source } = this.execution;
    const now = setup.clock.now();
    const { afterBatch, atMs, costMs } = this.compacted;
    if (!last || !(setup.definition.sink.autoCompact ?? last.ownsTable)) return;
    const hasBacklog = !force && source.status().hasWork;
    const isAtRest = !hasBacklog && now - last.timeMs >= AT_REST_MS && now - this.startedMs > STARTING_MS;
    const pause = PAUSES[isAtRest ? 'atRest' : 'busy'];
    const pauseMs = Math.max(pause.ms, costMs * pause.perCost);
    if (!force && now - atMs < (afterBatch === last.batchId ? IDLE_LOOK_MS : pauseMs)) return;
    const { compactTiers } = await import('../../table/maintenance/compact.js');
    const { kind } = await compactTiers(job, table, { hasBacklog });
    const ended = setup.clock.now();
    this.compacted = {
      afterBatch: kind === 'nothing-due' && !hasBacklog ? last.batchId : undefined,
      atMs: ended,
      costMs: ended - now,
    };
  }

  async vacuum({ signal }: Job, { force }: { force: boolean }): Promise<void> {
    const { setup, last, table } = this.execution;
    const now = setup.clock.now();
    if (!last || !(setup.definition.sink.autoVacuum ?? last.ownsTable)) return;
    if (!force && now < this.nextVacuumMs) return;
    const snapshot = await table.log.latest();
    if (!snapshot) return;
    const tableMs = durationProperty(snapshot.metadata, 'delta.deletedFileRetentionDuration') ?? DEFAULT_RETENTION_MS;
    const retainMs = Math.max(tableMs, MIN_RETENTION_MS);
    this.nextVacuumMs = now + Math.min(retainMs / 2, VACUUM_EVERY_MS);
    if (now - (snapshot.metadata.createdTime ?? 0) < retainMs) return;
    const { vacuum } = await import('../../table/maintenance/vacuum.js');
    const isInput = await inputsWithin(setup, table.location);
    const keep = (location: Location, kind: Entry['kind']): boolean =>
      isInput(location) || mustKeep(snapshot, location, kind);
    await vacuum(table, { retainMs, keep, quiet: true, signal });
  }
}

/** Nobody asked for this vacuum, so it deletes only data files, and none of a batch that is about to be committed. */
function mustKeep(snapshot: Snapshot, location: Location, kind: Entry['kind']): boolean {
  return kind !== 'folder' && (!DATA_FILE.test(nameOf(location)) || awaitsCommit(snapshot, location));
}

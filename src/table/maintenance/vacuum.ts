import { mapLimit } from '../../core/async.js';
import { codeOf, SiltError } from '../../core/errors.js';
import { type AddFile, type RemoveFile, totalSize } from '../../delta/actions.js';
import type { CommitRequest } from '../../delta/commit.js';
import { SHORT_RETENTION_VACUUM } from '../../delta/conflicts.js';
import { assertWritable } from '../../delta/features.js';
import { escapeName, partitionColumnsOf } from '../../delta/partitions.js';
import { deletedFileRetentionMs } from '../../delta/properties.js';
import type { Snapshot } from '../../delta/snapshot.js';
import { storedFiles } from '../../delta/vacuumed.js';
import { STORE_CONCURRENCY } from '../../parquet/files.js';
import { listAll } from '../../storage/helpers.js';
import { child, nameOf } from '../../storage/location.js';
import type { Entry, Location } from '../../storage/store.js';
import { committed, retryOnConflict } from '../commit.js';
import { isForeignFolder } from '../foreign-folders.js';
import { STAGING_SUFFIX } from '../staging/staging-path.js';
import type { Table } from '../table.js';

export interface VacuumOptions {
  /** The default is the table's `delta.deletedFileRetentionDuration`, or else a week. */
  readonly retainMs?: number;
  /** Set to false to allow a retention that is shorter than the table's. */
  readonly check?: boolean;
  readonly dryRun?: boolean;
  /** Returns true to spare a file or folder that the log does not name, such as one that awaits its commit. */
  readonly keep?: (location: Location, kind: Entry['kind']) => boolean;
  /**
   * Marks an automatic vacuum. It adds no entry to the history unless there is something to delete, and it spares
   * files that were in the folder before the table was created, unless Silt wrote them.
   */
  readonly quiet?: boolean;
  readonly signal?: AbortSignal;
  readonly userName?: string;
}

export interface Vacuumed {
  /** The files that were deleted, or that a dry run would delete. */
  readonly files: Location[];
  readonly bytes: number;
}

interface Unused {
  /** The files to delete, keyed by `pathKey`. */
  readonly files: Map<string, { location: Location; size: number }>;
  /** Old folders that will be empty once the files are deleted. Each comes before its parent. */
  readonly folders: Location[];
}

export const MS_PER_HOUR = 3_600_000;

/** A file that is younger than this, and that no version names, may belong to a write that is still under way. */
const LONGEST_WRITE_MS = MS_PER_HOUR;

/** At most this many earlier versions are read for their tombstones. */
const MAX_EARLIER_VERSIONS = 16;

const OWN_FILE = /^(part|cdc)-[0-9a-f]{8}-/;

/** Some file systems list a name in another case or normal form than it was written in. */
const pathKey = (location: Location): string => location.normalize().toLowerCase();

/** Deletes the files that no version within the retention needs, and that are themselves older than it. */
export async function vacuum(table: Table, options: VacuumOptions = {}): Promise<Vacuumed> {
  const { store, clock } = table.context;
  const base = await table.snapshot();
  assertWritable(base.protocol, table.name);
  const tableMs = deletedFileRetentionMs(base.metadata);
  const { retainMs = tableMs, check = true, signal, userName } = options;
  if (!(retainMs >= 0) || (check && retainMs < tableMs)) throw tooShort(table, retainMs, tableMs);
  const nowMs = clock.now();
  const cutOffMs = nowMs - retainMs;

  // Listing comes first: a file that is committed meanwhile is then known to the snapshot that follows.
  const unused = await findOld(table, base, cutOffMs, options);
  await spareNeeded(table, unused, nowMs, cutOffMs);
  const planned = resultOf(unused);
  if (options.dryRun || (options.quiet && planned.files.length === 0)) return planned;

  const start = {
    operation: 'VACUUM START',
    parameters: {
      retentionCheckEnabled: check,
      defaultRetentionMillis: tableMs,
      specifiedRetentionMillis: options.retainMs,
    },
    metrics: { numFilesToDelete: planned.files.length, sizeOfDataToDelete: planned.bytes },
    userName,
  };
  // A write that commits before VACUUM START has its files spared below. A later one conflicts and stages anew.
  const started = await commitEntry(table, start, {
    endangersWrites: retainMs < LONGEST_WRITE_MS && planned.files.length > 0,
  });
  for (const file of started.files()) spareFile(table, unused, file);
  const result = resultOf(unused);
  await mapLimit(result.files, STORE_CONCURRENCY, async (location) => {
    signal?.throwIfAborted();
    await store.delete(location);
  });
  // A folder that has gained a file meanwhile cannot be deleted, and stays.
  for (const folder of unused.folders) await store.delete(folder).catch(() => undefined);
  const metrics = { numDeletedFiles: result.files.length, numVacuumedDirectories: unused.folders.length + 1 };
  await commitEntry(table, { operation: 'VACUUM END', parameters: { status: 'COMPLETED' }, metrics, userName });
  return result;
}

function resultOf({ files }: Unused): Vacuumed {
  const chosen = [...files.values()];
  return { files: chosen.map(({ location }) => location).sort(), bytes: totalSize(chosen) };
}

function spareFile(table: Table, { files }: Unused, file: AddFile | RemoveFile): void {
  for (const location of storedFiles(table.location, file)) files.delete(pathKey(location));
}

function tooShort(table: Table, retainMs: number, tableMs: number): SiltError {
  const message =
    `A retention of ${retainMs / MS_PER_HOUR} hours is below the ${tableMs / MS_PER_HOUR} hours of ${table.name}, and ` +
    'could delete files that a running write or query needs. To do it all the same, set ' +
    'spark.databricks.delta.retentionDurationCheck.enabled = false';
  return new SiltError('invalid', 'DELTA_VACUUM_RETENTION_PERIOD_TOO_SHORT', message);
}

/** Adds an entry to the history. `endangersWrites` also advances the counter that makes writes under way conflict. */
function commitEntry(
  table: Table,
  request: Omit<CommitRequest, 'base'>,
  { endangersWrites = false } = {},
): Promise<Snapshot> {
  return retryOnConflict(Infinity, async () => {
    const base = await table.snapshot();
    const txn = endangersWrites
      ? { appId: SHORT_RETENTION_VACUUM, version: (base.txn(SHORT_RETENTION_VACUUM)?.version ?? 0) + 1 }
      : undefined;
    return committed(await table.log.commit({ ...request, base, txn }));
  });
}

async function findOld(
  table: Table,
  base: Snapshot,
  cutOffMs: number,
  { keep, quiet, signal }: VacuumOptions,
): Promise<Unused> {
  const { store, clock } = table.context;
  const unused: Unused = { files: new Map(), folders: [] };
  const live = new Set(base.files().flatMap((file) => storedFiles(table.location, file).map(pathKey)));
  const partitions = partitionColumnsOf(base).map(({ key }) => `${escapeName(key)}=`);
  const isHidden = (name: string): boolean =>
    /^[_.]/.test(name) && name !== '_change_data' && !partitions.some((prefix) => name.startsWith(prefix));
  const unseen = new Set(live);
  const wasThereFirst = ({ name, modifiedMs }: Entry): boolean =>
    modifiedMs < (base.metadata.createdTime ?? 0) && !OWN_FILE.test(name);
  const isBeingWritten = ({ name, modifiedMs }: Entry): boolean =>
    name.endsWith(STAGING_SUFFIX) && modifiedMs > clock.now() - LONGEST_WRITE_MS;
  /** Returns whether everything in the folder may be deleted. */
  const walk = async (folder: Location): Promise<boolean> => {
    const below = folder === table.location ? undefined : await listAll(store, folder);
    if (below && isForeignFolder(below)) return false;
    let allOld = true;
    for await (const page of below ? [below] : store.list(folder)) {
      signal?.throwIfAborted();
      for (const entry of page) {
        const { name, kind, size, modifiedMs } = entry;
        const location = child(folder, name);
        const isLive = unseen.delete(pathKey(location)) || live.has(pathKey(location));
        const isOld = Math.floor(modifiedMs) <= cutOffMs;
        if (isHidden(name) || keep?.(location, kind) || isBeingWritten(entry)) allOld = false;
        else if (kind === 'folder' && (await walk(location)) && isOld) unused.folders.push(location);
        else if (kind === 'file' && isOld && !isLive && !(quiet && wasThereFirst(entry)))
          unused.files.set(pathKey(location), { location, size });
        else allOld = false;
      }
    }
    return allOld;
  };
  await walk(table.location);
  // A live file that the walk did not find may be here under another path (another mount, scheme or escaping), so
  // every file of the same name is spared.
  const misplaced = new Set([...unseen].map(nameOf));
  for (const key of unused.files.keys()) if (misplaced.has(nameOf(key))) unused.files.delete(key);
  return unused;
}

/**
 * Spares the files of the newest version and those removed since the cut-off. Log checkpoints drop tombstones after the
 * table's own retention, so a longer retention also needs the tombstones of earlier versions.
 */
async function spareNeeded(table: Table, unused: Unused, nowMs: number, cutOffMs: number): Promise<void> {
  const spare = (file: AddFile | RemoveFile): void => spareFile(table, unused, file);
  const latest = await table.snapshot();
  const coveredMs = deletedFileRetentionMs(latest.metadata);
  const stepMs = Math.max(coveredMs * 0.8, (nowMs - cutOffMs) / MAX_EARLIER_VERSIONS);
  latest.files().forEach(spare);
  for (let atMs = nowMs, snapshot = latest; unused.files.size > 0;) {
    await table.log.tombstones(snapshot, cutOffMs + 1, spare);
    if (atMs - coveredMs <= cutOffMs) return;
    atMs -= stepMs;
    const version = await versionAt(table, atMs);
    if (version !== snapshot.version) snapshot = await table.log.at(version);
  }
}

/** Returns the version at a time, or the oldest version if the log does not reach back that far. */
async function versionAt(table: Table, ms: number): Promise<number> {
  try {
    return await table.log.versionAt(ms, 'atOrBefore');
  } catch (error) {
    if (codeOf(error) !== 'TIMESTAMP_OUT_OF_RANGE') throw error;
    return (error as SiltError).details.earliestVersion as number;
  }
}

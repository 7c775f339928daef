import { codeOf, isKind, SiltError } from '../core/errors.js';
import type { Logger } from '../core/logger.js';
import { child, nameOf } from '../storage/location.js';
import type { Location } from '../storage/store.js';
import { parseActions } from './action-json.js';
import { decodePath, noActions, type Actions, type AddFile, type RemoveFile } from './actions.js';
import type { CheckpointCodec } from './checkpoint-codec.js';
import { assertReadable, isActive } from './features.js';
import { readVersions, type CheckpointFiles, type Listing, type LogFolder } from './log-folder.js';
import { Snapshot } from './snapshot.js';

export interface LogReader {
  readonly folder: LogFolder;
  readonly codec: CheckpointCodec;
  readonly logger: Logger;
}

/** The facts about a log checkpoint that are kept in memory, so that its tombstones can be found again. */
export interface KnownCheckpoint {
  readonly version: number;
  /** The Parquet files of the log checkpoint, sidecars included. */
  readonly files: readonly Location[];
  /** The tombstones that a V2 log checkpoint holds in its own JSON file. */
  readonly inlineTombstones: readonly RemoveFile[];
  /** The number of actions in the log checkpoint. */
  readonly count: number;
}

export interface Replayed {
  readonly snapshot: Snapshot;
  readonly checkpoint?: KnownCheckpoint;
}

/** At most this many log checkpoints are tried when the newer ones are damaged or have vanished. */
const MAX_FALLBACKS = 3;

export async function replayLatest(reader: LogReader): Promise<Replayed | undefined> {
  const hint = await reader.folder.hintedVersion();
  if (hint) {
    const listing = await reader.folder.list(hint);
    try {
      if (listing.checkpoints.length > 0) return await replay(reader, listing, listing.latest);
    } catch (error) {
      if (!isUnusable(error)) throw error;
    }
  }
  const listing = await reader.folder.list();
  return listing.latest < 0 ? undefined : replay(reader, listing, listing.latest);
}

/** Loads the table at `version`, from the newest usable log checkpoint at or before it, or else from version 0. */
export async function replay(reader: LogReader, listing: Listing, version: number): Promise<Replayed> {
  const { folder } = reader;
  const start = await findStart(reader, listing, version);
  let { snapshot } = start;
  // Commits are read by name, since a listing made during a commit can skip one.
  const read = async (each: number): Promise<Actions> =>
    (await folder.readCommit(each)) ?? Promise.reject(folder.missingCommit(each));
  // Adding a file may search all of the live files, so the files of successive appends are added together.
  const appended: AddFile[] = [];
  for await (const actions of readVersions(snapshot.version + 1, version, 1, read)) {
    if (actions.removes.length > 0) snapshot = snapshot.withFiles(appended.splice(0));
    snapshot = snapshot.next({ ...actions, adds: [] });
    for (const file of actions.adds) appended.push(file);
  }
  return { snapshot: snapshot.withFiles(appended), checkpoint: start.checkpoint };
}

async function findStart(reader: LogReader, listing: Listing, version: number): Promise<Replayed> {
  const { folder, logger } = reader;
  let failure: unknown;
  const candidates = listing.checkpoints.filter((each) => each.version <= version).slice(-MAX_FALLBACKS);
  for (const candidate of candidates.reverse()) {
    if (failure && !listing.commits.some((commit) => commit.version === candidate.version + 1)) throw failure;
    try {
      const { actions, checkpoint } = await readCheckpoint(reader, candidate);
      const source = folder.display(candidate.files[0]);
      const snapshot = Snapshot.start(candidate.version, actions, source, 'checkpoint');
      if (candidate.version < version || !hasCommitTimestamps(snapshot, folder)) return { snapshot, checkpoint };
      const commitInfo = (await folder.readCommit(version))?.commitInfo;
      return { snapshot: Snapshot.start(version, { ...actions, commitInfo }, source, 'checkpoint'), checkpoint };
    } catch (error) {
      if (!isUnusable(error)) throw error;
      logger.warn({ err: error, table: folder.tableName, version: candidate.version }, 'Skipping a log checkpoint');
      failure ??= error;
    }
  }
  const first = listing.commits[0]?.version === 0 ? await folder.readCommit(0) : undefined;
  if (!first) throw failure ?? folder.missingCommit(0);
  return { snapshot: Snapshot.start(0, first, folder.display(folder.commitLocation(0))) };
}

function hasCommitTimestamps(snapshot: Snapshot, folder: LogFolder): boolean {
  assertReadable(snapshot.protocol, folder.tableName);
  return isActive(snapshot, 'inCommitTimestamp');
}

function isUnusable(error: unknown): boolean {
  return isKind(error, 'corrupt') || codeOf(error) === 'FILE_NOT_FOUND';
}

/** Reads the actions in a log checkpoint's own files, and not its sidecars. */
export async function readManifest(
  { folder, codec }: LogReader,
  { files }: CheckpointFiles,
): Promise<{ actions: Actions; count: number }> {
  if (!files[0].endsWith('.json')) return codec.read(files);
  const actions = parseActions(await folder.store.read(files[0]), folder.display(files[0]));
  return { actions, count: actions.adds.length + actions.removes.length };
}

/** Sidecars always lie in `_delta_log/_sidecars`, so only the last part of their path matters. */
export function sidecarName(path: string): string {
  return nameOf(decodePath(path));
}

async function readCheckpoint(
  reader: LogReader,
  source: CheckpointFiles,
): Promise<{ actions: Actions; checkpoint: KnownCheckpoint }> {
  const { actions, count } = await readManifest(reader, source);
  const sidecars = actions.sidecars.map((path) => child(reader.folder.sidecarFolder, sidecarName(path)));
  const more = sidecars.length > 0 ? await reader.codec.read(sidecars) : { actions: noActions(), count: 0 };
  return {
    actions: { ...actions, adds: actions.adds.concat(more.actions.adds) },
    checkpoint: {
      version: source.version,
      files: [...source.files.filter((file) => file.endsWith('.parquet')), ...sidecars],
      inlineTombstones: actions.removes,
      count: count + more.count,
    },
  };
}

/** Returns the oldest version from which every later one can be rebuilt. */
export function earliestVersion({ commits, checkpoints, latest }: Listing): number {
  let unbroken = latest + 1;
  for (let index = commits.length - 1; commits[index]?.version === unbroken - 1; index--) unbroken--;
  return unbroken === 0 ? 0 : (checkpoints.find(({ version }) => version >= unbroken - 1)?.version ?? latest);
}

export function versionUnavailable(
  table: string,
  version: number,
  reason: string,
  [earliest, latest]: [number, number],
  cause?: unknown,
): SiltError {
  const message = `Version ${version} of ${table} ${reason}. Versions ${earliest} to ${latest} are available`;
  const details = { earliestVersion: earliest, latestVersion: latest };
  return new SiltError('not-found', 'VERSION_NOT_FOUND', message, { details, cause });
}

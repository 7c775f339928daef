import { mapLimit } from '../core/async.js';
import { SiltError } from '../core/errors.js';
import type { Actions, CommitInfo } from './actions.js';
import { isActive } from './features.js';
import { PARALLEL_REQUESTS, readVersions, type LogFolder } from './log-folder.js';
import { earliestVersion } from './replay.js';
import type { Snapshot } from './snapshot.js';

/** The actions of one version. `timestamp` is the time that time travel uses, in milliseconds. */
export interface Commit extends Actions {
  readonly version: number;
  readonly timestamp: number;
}

export interface HistoryEntry extends CommitInfo {
  readonly version: number;
  readonly timestamp: number;
}

/**
 * As in Spark, each commit's time is raised to at least a millisecond after the commit before it. File times are
 * coarse, so a commit's time can depend on its predecessors. These constants bound how close in time a predecessor must
 * be to count, and how many are looked at.
 */
const LOOK_BACK_GAP_MS = 20;
const MAX_LOOK_BACK = 64;

/** Returns the first version that takes its time from `inCommitTimestamp` and not from its file. */
function firstInCommitTimed(latest: Snapshot): number {
  if (!isActive(latest, 'inCommitTimestamp')) return Infinity;
  return Number(latest.metadata.configuration['delta.inCommitTimestampEnablementVersion'] ?? 0);
}

async function fileTime(folder: LogFolder, version: number): Promise<number | undefined> {
  const entry = version < 0 ? undefined : await folder.store.stat(folder.commitLocation(version));
  return entry && Math.floor(entry.modifiedMs);
}

function strictlyIncreasing(times: readonly number[]): number[] {
  let last = -Infinity;
  return times.map((time) => (last = Math.max(time, last + 1)));
}

/**
 * Returns the adjusted time of the commit before `version`, or -Infinity if that commit is too old to affect `time`,
 * which is the file time of `version`.
 */
async function timeBefore(folder: LogFolder, version: number, time: number): Promise<number> {
  const times = [time];
  while (times.length <= MAX_LOOK_BACK) {
    const earlier = await fileTime(folder, version - times.length);
    if (earlier === undefined || earlier < times[0] - LOOK_BACK_GAP_MS) break;
    times.unshift(earlier);
  }
  return strictlyIncreasing(times).at(-2) ?? -Infinity;
}

/** Yields commits in ascending order. If one is gone, it throws the error that `missing` returns. */
export async function* timedCommits(
  folder: LogFolder,
  latest: Snapshot,
  [from, to]: [number, number],
  read: (version: number) => Promise<Actions | undefined>,
  missing: (version: number) => Promise<Error>,
): AsyncGenerator<Commit> {
  const inCommitFrom = firstInCommitTimed(latest);
  const fetch = async (version: number): Promise<Commit | number> => {
    const actions = await read(version);
    const own = version >= inCommitFrom ? actions?.commitInfo?.inCommitTimestamp : undefined;
    const timestamp = actions && (own ?? (await fileTime(folder, version)));
    return actions && timestamp !== undefined ? { ...actions, version, timestamp } : version;
  };
  let previous: number | undefined;
  for await (const commit of readVersions(from, to, 1, fetch)) {
    if (typeof commit === 'number') throw await missing(commit);
    if (commit.version >= inCommitFrom) yield commit;
    else {
      previous ??= await timeBefore(folder, from, commit.timestamp);
      previous = Math.max(commit.timestamp, previous + 1);
      yield { ...commit, timestamp: previous };
    }
  }
}

/** Reads the newest `limit` commits that the log still has, newest first, without listing the log. */
export async function readHistory(folder: LogFolder, latest: Snapshot, limit: number): Promise<HistoryEntry[]> {
  const inCommitFrom = firstInCommitTimed(latest);
  const fetch = async (version: number): Promise<HistoryEntry | undefined> => {
    const [actions, time] = await Promise.all([folder.readCommit(version), fileTime(folder, version)]);
    if (!actions || time === undefined) return undefined;
    const own = version >= inCommitFrom ? actions.commitInfo?.inCommitTimestamp : undefined;
    return Object.assign({ version, timestamp: time }, actions.commitInfo, { version, timestamp: own ?? time });
  };
  const entries: HistoryEntry[] = [];
  for await (const entry of readVersions(latest.version, Math.max(0, latest.version - limit + 1), -1, fetch)) {
    if (!entry) break;
    entries.push(entry);
  }
  const oldest = entries.at(-1);
  if (!oldest || oldest.version >= inCommitFrom) return entries;
  const before = await timeBefore(folder, oldest.version, oldest.timestamp);
  const times = strictlyIncreasing([before, ...entries.map(({ timestamp }) => timestamp).reverse()]).reverse();
  return entries.map((entry, i) => (entry.version < inCommitFrom ? { ...entry, timestamp: times[i] } : entry));
}

/**
 * Says which version a time selects:
 *
 * - `exact`: the newest version at or before the time, which must lie within the table's history, as in Spark
 * - `atOrBefore`: the same, but a later time gives the newest version
 * - `atOrAfter`: the oldest version at or after the time; one past the newest if there is none yet
 */
export type TimeRule = 'exact' | 'atOrBefore' | 'atOrAfter';

export async function findVersionAt(folder: LogFolder, latest: Snapshot, ms: number, rule: TimeRule): Promise<number> {
  const listing = await folder.list();
  const earliest = rule === 'atOrAfter' ? 0 : earliestVersion(listing);
  const listed = listing.commits.filter(({ version }) => version <= latest.version);
  const fileTimes = strictlyIncreasing(listed.map(({ modifiedMs }) => Math.floor(modifiedMs)));
  const inCommitFrom = firstInCommitTimed(latest);
  const timeAt = async (index: number): Promise<number> => {
    const { version } = listed[index];
    const commit = version >= inCommitFrom ? await folder.readCommit(version) : undefined;
    return commit?.commitInfo?.inCommitTimestamp ?? fileTimes[index];
  };
  const first = listed.findIndex(({ version }) => version >= earliest);
  if (first < 0) throw folder.missingCommit(latest.version);
  const last = listed.length - 1;

  // Copying a table changes its file times, so file times and in-commit timestamps are searched separately.
  const switched = listed.findIndex(({ version }) => version >= inCommitFrom);
  let [low, high] = [first, last + 1];
  if (switched > first) [low, high] = (await timeAt(switched)) <= ms ? [switched, high] : [low, switched];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((await timeAt(middle)) < (rule === 'atOrAfter' ? ms : Math.floor(ms) + 1)) low = middle + 1;
    else high = middle;
  }
  if (rule === 'atOrAfter') return listed[low]?.version ?? latest.version + 1;

  const [firstMs, lastMs] = await mapLimit([first, last], PARALLEL_REQUESTS, timeAt);
  if (low > first && (rule === 'atOrBefore' || Math.floor(ms) <= lastMs)) return listed[low - 1].version;
  const [from, to] = [listed[first].version, listed[last].version];
  const message =
    `${formatTime(ms)} is ${low > first ? 'after the newest' : 'before the oldest available'} version of ${folder.tableName}. ` +
    `Versions ${from} (${formatTime(firstMs)}) to ${to} (${formatTime(lastMs)}) are available`;
  throw new SiltError('not-found', 'TIMESTAMP_OUT_OF_RANGE', message, {
    details: { earliestVersion: from, latestVersion: to },
  });
}

function formatTime(ms: number): string {
  return new Date(ms).toJSON() ?? `${ms} ms`;
}

import { mapLimit } from '../core/async.js';
import { isWithin } from '../storage/location.js';
import type { Location } from '../storage/store.js';
import type { AddFile } from './actions.js';
import { vectorLocation } from './deletion-vectors.js';
import { PARALLEL_REQUESTS, readVersions, type LogFolder } from './log-folder.js';
import { fileLocation } from './paths.js';

/** Returns the data file of an action, and the file of its deletion vector if it has one. */
export function storedFiles(table: Location, file: Pick<AddFile, 'path' | 'deletionVector'>): Location[] {
  const vector = file.deletionVector && vectorLocation(table, file.deletionVector);
  return vector ? [fileLocation(table, file.path), vector] : [fileLocation(table, file.path)];
}

/** Returns the oldest version that VACUUM has left readable: no file that a later commit removed has been deleted. */
export async function firstUnvacuumed(folder: LogFolder, oldest: number, latest: number): Promise<number> {
  const { store, table } = folder;
  let version = latest;
  for await (const commit of readVersions(latest, oldest + 1, -1, (each) => folder.readCommit(each))) {
    const removed = commit?.removes.flatMap((file) => storedFiles(table, file)) ?? [];
    const inside = removed.filter((location) => isWithin(table, location));
    const entries = await mapLimit(inside, PARALLEL_REQUESTS, (location) => store.stat(location));
    if (!commit || entries.includes(undefined)) break;
    version--;
  }
  return version;
}

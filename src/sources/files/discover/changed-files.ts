import { parentOf } from '../../../storage/location.js';

/** Each new file in a folder is compared with all of them. */
const MAX_PER_FOLDER = 16;
const MAX_FOLDERS = 256;

/** The known files that changed most lately: a new file beside one of them may be its rotated copy. */
export class ChangedFiles {
  private readonly folders = new Map<string, Set<string>>();

  note(path: string): void {
    const folder = parentOf(path);
    const paths = this.folders.get(folder) ?? new Set();
    paths.delete(path);
    dropOldest(paths.add(path), MAX_PER_FOLDER);
    this.folders.delete(folder);
    dropOldest(this.folders.set(folder, paths), MAX_FOLDERS);
  }

  in(folder: string): Iterable<string> {
    return this.folders.get(folder) ?? [];
  }
}

function dropOldest(from: Set<string> | Map<string, unknown>, limit: number): void {
  if (from.size > limit) from.delete(from.keys().next().value as string);
}

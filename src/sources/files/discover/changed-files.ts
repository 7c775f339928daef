import { LRUCache } from 'lru-cache';
import { parentOf } from '../../../storage/location.js';

/** Each new file in a folder is compared with all of these files, so they are few. */
const MAX_PER_FOLDER = 16;
const MAX_FOLDERS = 256;

/** The known files that changed most recently: a new file beside one of them may be its rotated copy. */
export class ChangedFiles {
  private readonly folders = new LRUCache<string, string[]>({ max: MAX_FOLDERS });

  note(path: string): void {
    const folder = parentOf(path);
    this.folders.set(folder, [...this.in(folder).filter((other) => other !== path), path].slice(-MAX_PER_FOLDER));
  }

  in(folder: string): readonly string[] {
    return this.folders.peek(folder) ?? [];
  }
}

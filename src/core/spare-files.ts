import { renameSync, rmSync, statSync } from 'node:fs';

const MIN_FILE_BYTES = 2 ** 18;
const MAX_BYTES = 2 ** 27;
const KEPT_MS = 2000;

/**
 * Scratch files that are done with, kept for a moment to be written over. Their pages are in memory already, and
 * finding pages for a new file costs more than filling them.
 */
export class SpareFiles {
  private files: { path: string; size: number }[] = [];
  private bytes = 0;
  private timer: NodeJS.Timeout | undefined;

  /** In place of deleting a file, which nobody may go on using. It never fails. */
  keep(path: string): void {
    const size = quietly(() => statSync(path).size) ?? 0;
    if (size < MIN_FILE_BYTES || this.bytes + size > MAX_BYTES) return remove(path);
    this.files.push({ path, size });
    this.bytes += size;
    this.timer = this.timer?.refresh() ?? setTimeout(() => this.clear(), KEPT_MS).unref();
  }

  /** Puts a spare at a new path, if there is one. Its writer must cut off what is left of the old content. */
  reuseAs(path: string): void {
    const spare = this.files.pop();
    if (!spare) return;
    this.bytes -= spare.size;
    try {
      renameSync(spare.path, path);
    } catch {
      remove(spare.path);
    }
  }

  private clear(): void {
    for (const { path } of this.files) remove(path);
    [this.files, this.bytes] = [[], 0];
  }
}

function remove(path: string): void {
  quietly(() => rmSync(path, { force: true }));
}

/** What stays behind goes with its scratch folder. */
function quietly<T>(call: () => T): T | undefined {
  try {
    return call();
  } catch {
    return undefined;
  }
}

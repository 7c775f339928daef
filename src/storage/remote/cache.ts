import fs from 'node:fs';
import { extname, join } from 'node:path';
import { makeScratchFolder } from '../../core/scratch.js';
import type { Borrowed, Location } from '../store.js';

/** Each copy counts as at least this size, since even a tiny file costs memory and an inode. */
const MIN_COST_BYTES = 16 * 1024;

interface Copy {
  path: string;
  /** A copy of a file that never changes has no tag. */
  tag?: string;
  costBytes: number;
  borrowers: number;
  filled: Promise<void>;
}

/**
 * Local copies of remote files, for readers that need a path. Copies that nobody holds are dropped, least recently
 * used first, to stay within the limit; those in use are never dropped, even beyond it.
 */
export class FileCache {
  private readonly copies = new Map<Location, Copy>();
  /** The copies that nobody is borrowing, least recently used first. */
  private readonly idle = new Map<Copy, Location>();
  private usedBytes = 0;
  private folder?: string;
  private made = 0;

  constructor(
    private readonly limitBytes: number,
    private readonly scratchDir?: string,
  ) {}

  /** Returns a path that has never been used, since DuckDB caches files by name. */
  newPath(location: Location): string {
    this.folder ??= makeScratchFolder('cache', this.scratchDir);
    // The system may have removed the folder, as it does with temporary files that are unused for days.
    fs.mkdirSync(this.folder, { recursive: true, mode: 0o700 });
    return join(this.folder, `${this.made++}${/^\.\w{1,10}$/.exec(extname(location))?.[0] ?? ''}`);
  }

  has(location: Location, tag?: string): boolean {
    const copy = this.copies.get(location);
    return copy !== undefined && copy.tag === tag && (copy.borrowers > 0 || fs.existsSync(copy.path));
  }

  /** Lends the copy of a file, and calls `fill` to make it if there is none. Concurrent borrowers share one `fill`. */
  async borrow(
    location: Location,
    { tag, size = 0 }: { tag?: string; size?: number },
    fill: (path: string) => Promise<number>,
  ): Promise<Borrowed> {
    if (!this.has(location, tag)) {
      const added = this.add(location, this.newPath(location), tag, size);
      added.filled = fill(added.path).then((bytes) => this.resize(added, bytes));
    }
    const copy = this.copies.get(location)!;
    copy.borrowers++;
    this.idle.delete(copy);
    let released = false;
    const release = ({ keep } = { keep: true }): void => {
      if (released) return;
      released = true;
      if (!keep && this.copies.get(location) === copy) this.forget(location);
      if (--copy.borrowers === 0) this.rest(copy, location);
    };
    try {
      await copy.filled;
    } catch (error) {
      release({ keep: false });
      throw error;
    }
    return { path: copy.path, release };
  }

  /** Adds a file to the cache that was written at a `newPath` and has just been uploaded. */
  adopt(location: Location, path: string, size: number): void {
    this.idle.set(this.add(location, path, undefined, size), location);
  }

  forget(location: Location): void {
    const copy = this.copies.get(location);
    this.copies.delete(location);
    if (copy?.borrowers === 0) this.drop(copy);
  }

  close(): void {
    if (this.folder) fs.rmSync(this.folder, { recursive: true, force: true });
  }

  private add(location: Location, path: string, tag: string | undefined, size: number): Copy {
    this.forget(location);
    const copy: Copy = { path, tag, costBytes: 0, borrowers: 0, filled: Promise.resolve() };
    this.copies.set(location, copy);
    this.resize(copy, size);
    return copy;
  }

  private resize(copy: Copy, size: number): void {
    const costBytes = Math.max(size, MIN_COST_BYTES);
    this.usedBytes += costBytes - copy.costBytes;
    copy.costBytes = costBytes;
    this.trim();
  }

  private rest(copy: Copy, location: Location): void {
    if (this.copies.get(location) !== copy) return this.drop(copy);
    this.idle.set(copy, location);
    this.trim();
  }

  private trim(): void {
    for (const location of this.idle.values()) {
      if (this.usedBytes <= this.limitBytes) return;
      this.forget(location);
    }
  }

  private drop(copy: Copy): void {
    this.idle.delete(copy);
    this.usedBytes -= copy.costBytes;
    fs.rmSync(copy.path, { force: true });
  }
}

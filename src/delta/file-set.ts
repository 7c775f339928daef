import { fileKey, totalSize, type AddFile, type RemoveFile } from './actions.js';

const STILL_LIVE = 2 ** 30 - 1;

/** A history is rebuilt once its removed files outnumber its live files by more than this. */
const SLACK_FILES = 64;

/** Up to this many added files are checked by a linear search, which costs less than building an index of the files. */
const MAX_SEARCHES = 16;

/**
 * Successive sets share one history. Files are only appended to it, and a removal records the step at which it
 * happened, so older sets do not change.
 */
interface History {
  readonly files: AddFile[];
  readonly removedAt: number[];
  /** The index in `files` of each live file, by key. It is built on demand, since readers seldom need it. */
  positions?: Map<string, number>;
  /** The number of files that were looked up by linear search. */
  searches: number;
  step: number;
}

/** An immutable set of live files. The cost of a change depends on the size of the change, not of the set. */
export class FileSet {
  private readonly step: number;
  private readonly length: number;

  private constructor(
    private readonly history: History,
    readonly count: number,
    readonly bytes: number,
  ) {
    this.step = history.step;
    this.length = history.files.length;
  }

  /** The set takes ownership of the array, so the caller must not use it again. */
  static of(files: AddFile[]): FileSet {
    const removedAt = new Array<number>(files.length).fill(STILL_LIVE);
    return new FileSet({ files, removedAt, searches: 0, step: 0 }, files.length, totalSize(files));
  }

  /** Returns the files in a new array, in the order in which they were added. */
  list(): AddFile[] {
    const { files, removedAt } = this.history;
    return files.filter((_, index) => index < this.length && removedAt[index] > this.step);
  }

  firstMissing<File extends AddFile | RemoveFile>(files: readonly File[]): File | undefined {
    if (files.length === 0) return undefined;
    const positions = positionsOf(this.isNewest() ? this.history : FileSet.of(this.list()).history);
    return files.find((file) => !positions.has(fileKey(file)));
  }

  change(adds: readonly AddFile[], removes: readonly RemoveFile[]): FileSet {
    if (adds.length + removes.length === 0) return this;
    const reusable = this.isNewest() && this.length <= 2 * this.count + SLACK_FILES && this.step < STILL_LIVE - 1;
    const { history } = reusable ? this : FileSet.of(this.list());
    let { bytes } = this;
    if (removes.length === 0 && areSurelyNew(history, adds)) {
      history.step++;
      history.files.push(...adds);
      history.removedAt.push(...adds.map(() => STILL_LIVE));
      return new FileSet(history, this.count + adds.length, bytes + totalSize(adds));
    }
    const positions = positionsOf(history);
    history.step++;
    const drop = (key: string): void => {
      const position = positions.get(key);
      if (position === undefined) return;
      positions.delete(key);
      history.removedAt[position] = history.step;
      bytes -= history.files[position].size;
    };
    for (const file of removes) drop(fileKey(file));
    for (const file of adds) {
      const key = fileKey(file);
      drop(key);
      positions.set(key, history.files.push(file) - 1);
      history.removedAt.push(STILL_LIVE);
      bytes += file.size;
    }
    return new FileSet(history, positions.size, bytes);
  }

  private isNewest(): boolean {
    return this.step === this.history.step;
  }
}

function areSurelyNew(history: History, adds: readonly AddFile[]): boolean {
  if (history.positions || (history.searches += adds.length) > MAX_SEARCHES) return false;
  const keys = adds.map(fileKey);
  return new Set(keys).size === keys.length && !history.files.some((file) => keys.includes(fileKey(file)));
}

function positionsOf(history: History): Map<string, number> {
  if (!history.positions) {
    const positions = (history.positions = new Map<string, number>());
    history.files.forEach((file, index) => positions.set(fileKey(file), index));
  }
  return history.positions;
}

/** An absolute host path (`/var/lake/x`) or a URL under a store (`s3://bucket/x`), not escaped, with no final slash. */
export type Location = string;

export interface Entry {
  /** The last part of the location. */
  name: string;
  /** `other` is a link, socket or device, which Silt never follows or reads. */
  kind: 'file' | 'folder' | 'other';
  size: number;
  modifiedMs: number;
  /** Changes whenever the content may have: an ETag, or inode and change time. */
  tag: string;
  /** Stays with a file when it is renamed, where the store has such a thing. */
  inode?: string;
}

export interface ReadOptions {
  start?: number;
  /** Exclusive. A file that ends sooner gives fewer bytes. */
  end?: number;
  /** Where objects are replaced whole, give the bytes that had this tag, or fail with FILE_CHANGED. */
  tag?: string;
}

export interface StatOptions {
  /** The caller has no interest in a folder of this name, which spares an object store a listing. */
  filesOnly?: boolean;
}

export interface Borrowed {
  /** A local file with the same bytes, readable until `release`. */
  path: string;
  /** With `keep: false`, nobody will ask for the file again, so a copy need not wait to be pushed out of the cache. */
  release(options?: { keep: boolean }): void;
}

export interface Staged {
  /** A local path to write. Its folder exists; the file does not. */
  path: string;
  /** Makes the file durable at its location. */
  publish(): Promise<void>;
  /** Removes whatever was written; safe at any time before `publish` succeeds. */
  discard(): Promise<void>;
}

/** A put-if-absent that has begun. Nothing shows at its location before `publish`. */
export interface PendingPut {
  /** Finishes the write, with the result of `put` in mode `absent`. Call it at most once. */
  publish(): Promise<'written' | 'exists'>;
  /** Drops the bytes unless `publish` has been called, so it is safe in a `finally` block. */
  discard(): void;
}

/**
 * Every lasting byte passes through here. A write is durable when its promise resolves, and makes the folders it needs.
 * When it rejects, the write may still have happened.
 *
 * Failures are SiltErrors: FILE_NOT_FOUND, FILE_CHANGED, and kind `transient` for what may pass (full disk, time-out).
 */
export interface Store {
  /** A folder's children in pages, in no promised order; with `after`, only names above it. A missing folder is empty. */
  list(folder: Location, options?: { after?: string }): AsyncIterable<Entry[]>;
  stat(location: Location, options?: StatOptions): Promise<Entry | undefined>;
  read(location: Location, options?: ReadOptions): Promise<Buffer>;
  /** Readers see all of the bytes or none. In mode `absent`, `exists` may mean that our own earlier try landed. */
  put(
    location: Location,
    bytes: Uint8Array | AsyncIterable<Uint8Array>,
    mode: 'absent' | 'replace',
  ): Promise<'written' | 'exists'>;
  /**
   * A hint that `put` will follow with these very bytes, so that they can be synced meanwhile. Nothing shows at the
   * location before that `put`. It never fails, and gives what to call once the `put` is made or will not be.
   */
  prepare?(location: Location, bytes: Uint8Array): () => void;
  /**
   * Begins a put-if-absent that the caller may not finish yet, so that a disk can sync the bytes in the meantime. This
   * call never throws: `publish` reports any failure.
   */
  beginPut(location: Location, bytes: Uint8Array): PendingPut;
  /** Deletes a file or an empty folder. A missing one is no error. */
  delete(location: Location): Promise<void>;
  /** Moves a file, replacing any at `to`. */
  move(from: Location, to: Location): Promise<void>;
  /**
   * Gives a file a second name in its own folder. Unlike `move`, this never replaces a file. It returns false if the name
   * is taken, the file is gone, or no hard link can be made there, as in any object store.
   */
  link(from: Location, to: Location): Promise<boolean>;
  /** Returns true if the file exists and may be changed in place, which is never so in an object store. */
  canAppend(location: Location): Promise<boolean>;
  /**
   * Writes at `size`, the end of the file as the caller saw it, so a repeat of the call changes nothing. The file keeps
   * its inode. A write that fails is cut off again.
   */
  append(location: Location, bytes: Uint8Array, size: number): Promise<void>;
  makeFolder(location: Location): Promise<void>;
  /** Without a `tag`, the file is taken never to change, so that a copy can be kept. */
  borrow(location: Location, options?: { tag?: string; size?: number }): Promise<Borrowed>;
  /** For a new file, under a name that is never used again: others may see it half written. */
  stage(location: Location): Promise<Staged>;
  /** Fails, with the reason, unless put-if-absent is safe in this folder. */
  probe(folder: Location): Promise<void>;
}

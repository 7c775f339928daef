import { randomUUID } from 'node:crypto';
import { mapLimit, Mutex } from '../core/async.js';
import { SiltError } from '../core/errors.js';
import { decodeVersioned, encodeVersioned } from '../core/versioned.js';
import { listAll, readIfExists } from '../storage/helpers.js';
import { child } from '../storage/location.js';
import type { Location, Store } from '../storage/store.js';

const FORMAT_VERSION = 1;

/** Every 64th file holds the whole catalog, which bounds the reading at start-up. The number is part of the format. */
const WHOLE_EVERY = 64;

/** Maps each changed key to its new record, or to `null` if the record is removed. */
export type Changes<T> = Record<string, T | null>;

interface LogFile<T> {
  /** A random id. When a write's outcome is unknown, it shows whether this process or another made the file. */
  id: string;
  changes: Changes<T>;
}

/**
 * A small map, stored as numbered files of changes. A change creates the next file only if it is absent, which is
 * atomic between processes. No file is ever deleted, so a process that was paused cannot create an old number again.
 */
export class CatalogLog<T> {
  private records = new Map<string, T>();
  private next: number | undefined;
  private readonly mutex = new Mutex();

  constructor(
    private readonly store: Store,
    private readonly folder: Location,
  ) {}

  /** The present records, other processes' changes included. */
  read(): Promise<ReadonlyMap<string, T>> {
    return this.mutex.run(async () => {
      await this.catchUp();
      return this.records;
    });
  }

  /** Stores the changes that `decide` returns. If a concurrent writer gets in first, `decide` is called again. */
  change(decide: (records: ReadonlyMap<string, T>) => Changes<T>): Promise<void> {
    return this.mutex.run(async () => {
      for (;;) {
        const number = await this.catchUp();
        const changes = decide(this.records);
        if (Object.keys(changes).length === 0) return;
        const whole = number % WHOLE_EVERY === 0 ? Object.fromEntries(this.records) : {};
        const file = { id: randomUUID(), changes: { ...whole, ...changes } };
        if (await this.write(number, file)) return this.apply(number, file);
      }
    });
  }

  private async write(number: number, file: LogFile<T>): Promise<boolean> {
    const location = this.locationOf(number);
    const isOurs = async (): Promise<boolean> => (await this.readFile(number))?.id === file.id;
    await this.store.probe(this.folder);
    try {
      const outcome = await this.store.put(location, encodeVersioned(FORMAT_VERSION, file), 'absent');
      return outcome === 'written' || (await isOurs());
    } catch (error) {
      if (await isOurs().catch(() => false)) return true;
      throw error;
    }
  }

  /** Applies the files that other processes have written, and returns the first free number. */
  private async catchUp(): Promise<number> {
    let next = this.next ?? (await this.load());
    while (await this.store.stat(this.locationOf(next))) this.apply(next, await this.needFile(next++));
    return (this.next = next);
  }

  private async load(): Promise<number> {
    const names = (await listAll(this.store, this.folder)).filter(({ name }) => /^\d{10}\.json$/.test(name));
    if (names.length === 0) return 0;
    const last = Number.parseInt(names[names.length - 1].name);
    const first = last - (last % WHOLE_EVERY);
    const numbers = Array.from({ length: last - first + 1 }, (_, i) => first + i);
    const files = await mapLimit(numbers, 16, (number) => this.needFile(number));
    files.forEach((file, i) => this.apply(first + i, file));
    return last + 1;
  }

  private apply(number: number, { changes }: LogFile<T>): void {
    // The map is copied, so that one that `read` has returned never changes.
    this.records = new Map(this.records);
    for (const [key, record] of Object.entries(changes)) {
      if (record === null) this.records.delete(key);
      else this.records.set(key, record);
    }
    this.next = number + 1;
  }

  private async needFile(number: number): Promise<LogFile<T>> {
    const file = await this.readFile(number);
    if (typeof file?.changes === 'object' && file.changes !== null) return file;
    const cause = file ? 'is damaged' : 'is missing';
    throw new SiltError('corrupt', 'STATE_CORRUPT', `The catalog's file ${this.locationOf(number)} ${cause}`);
  }

  private async readFile(number: number): Promise<LogFile<T> | undefined> {
    const location = this.locationOf(number);
    const bytes = await readIfExists(this.store, location);
    return bytes && decodeVersioned<LogFile<T>>(bytes, FORMAT_VERSION, location);
  }

  private locationOf(number: number): Location {
    return child(this.folder, `${String(number).padStart(10, '0')}.json`);
  }
}

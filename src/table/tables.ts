import { LRUCache } from 'lru-cache';
import type { Location } from '../storage/store.js';
import { Table, type TableContext } from './table.js';

const MAX_CACHED_TABLES = 256;

/** The tables of one process. Each location has one `Table`, so that its commits take turns and share a snapshot. */
export class Tables {
  /** Every table that is still in use. An evicted table that a stream holds must not get a second `Table`. */
  private readonly known = new Map<Location, WeakRef<Table>>();
  /** Keeps the most recently opened tables, and so their snapshots, from being garbage-collected. */
  private readonly recent = new LRUCache<Location, Table>({ max: MAX_CACHED_TABLES });
  private readonly collected = new FinalizationRegistry<Location>((location) => {
    if (!this.known.get(location)?.deref()) this.known.delete(location);
  });

  constructor(private readonly context: TableContext) {}

  /** Opening reads no file, and the table need not exist. */
  open(location: Location): Table {
    let table = this.known.get(location)?.deref();
    if (!table) {
      table = new Table(location, this.context);
      this.known.set(location, new WeakRef(table));
      this.collected.register(table, location);
    }
    this.recent.set(location, table);
    return table;
  }

  /** Finishes the log checkpoints that are due, so it must be called before the engine is closed. */
  async close(): Promise<void> {
    await Promise.all([...this.known.values()].map((table) => table.deref()?.log.close()));
  }
}

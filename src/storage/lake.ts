import type { Location, Store } from './store.js';

/** The number of requests of one kind that went to a remote store, retries included. */
export interface RequestCount {
  /** The store's configured URL. */
  store: string;
  operation: 'list' | 'stat' | 'read' | 'write' | 'delete';
  count: number;
}

/** The lake is all that users can name by a path: the data folder, the mounts and the configured stores. */
export interface Lake {
  readonly store: Store;
  /**
   * Returns the location of a lake path (`/delta/x`, `delta/x`) or of a URL under a configured store. Every spelling of
   * a path gives the same location. Fails with PATH_FORBIDDEN outside the lake and under `_silt/`.
   */
  resolve(path: string): Promise<Location>;
  /** Fails like `resolve` unless users may reach this location. Use it for paths that come from a table's log. */
  confine(location: Location): Promise<void>;
  /** Returns the lake path of a location. Replies and stored state use it, so that a data folder can be moved. */
  display(location: Location): string;
  /** Replaces the host paths in a message with lake paths. */
  scrub(message: string): string;
  /** Returns a location under `_silt/`, where Silt keeps its own state. */
  internal(...parts: string[]): Location;
  requests(): RequestCount[];
  close(): Promise<void>;
}

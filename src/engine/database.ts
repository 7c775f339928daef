import type { DuckDBConnection, DuckDBInstance } from '@duckdb/node-api';
import { lazy } from '../core/async.js';
import type { Semaphore } from '../core/semaphore.js';
import { duckFailure } from './failures.js';
import type { Scratch } from './scratch.js';

export interface DatabaseOptions {
  memoryBytes: number;
  threads: number;
  /** A call takes one of each, in this order. */
  slots: readonly Semaphore[];
  scratch: Scratch;
  settings?: Record<string, string>;
}

const SETTINGS = {
  autoinstall_known_extensions: 'false',
  autoload_known_extensions: 'false',
  allow_community_extensions: 'false',
  allow_persistent_secrets: 'false',
  // It would fill the memory limit with bytes that the operating system caches anyway.
  enable_external_file_cache: 'false',
  // A daemon gives back what a large batch took, and does not keep it for the next.
  allocator_flush_threshold: '16MiB',
  allocator_bulk_deallocation_flush_threshold: '32MiB',
  // Nothing lasts in this database, so one statement's internal error need not fail all later ones.
  disable_database_invalidation: 'true',
};

/** An in-memory DuckDB instance, started at first need. */
export class Database {
  private started?: DuckDBInstance;
  private readonly instance = lazy(() => this.start());

  constructor(private readonly options: DatabaseOptions) {}

  async connect(): Promise<DuckDBConnection> {
    return (await this.instance()).connect();
  }

  /** Makes a DuckDB call when its turn comes. */
  call<T>(task: () => Promise<T>, signal: AbortSignal): Promise<T> {
    const gated = this.options.slots.reduceRight((inner, slots) => () => slots.run(inner, signal), task);
    return gated().catch((error: unknown) => {
      throw signal.aborted ? signal.reason : this.failure(error);
    });
  }

  failure(error: unknown): Error {
    return duckFailure(error, this.options.memoryBytes);
  }

  async close(): Promise<void> {
    this.started?.closeSync();
  }

  private async start(): Promise<DuckDBInstance> {
    const { DuckDBInstance } = await import('@duckdb/node-api');
    const { memoryBytes, threads, scratch, settings } = this.options;
    const instance = await DuckDBInstance.create(':memory:', {
      ...SETTINGS,
      ...settings,
      memory_limit: `${memoryBytes}B`,
      threads: String(threads),
      temp_directory: scratch.newPath('spill'),
    });
    const setup = await instance.connect();
    // The calendar would otherwise follow the machine's locale.
    await setup.run(`SET GLOBAL TimeZone = 'UTC'; SET GLOBAL Calendar = 'gregorian'; SET lock_configuration = true`);
    setup.disconnectSync();
    return (this.started = instance);
  }
}

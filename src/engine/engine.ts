import { availableParallelism, tmpdir, totalmem } from 'node:os';
import { SiltError } from '../core/errors.js';
import { silentLogger, type Logger } from '../core/logger.js';
import { Semaphore } from '../core/semaphore.js';
import { Database } from './database.js';
import { DuckJob } from './duck-job.js';
import type { Engine, Job, JobOptions } from './job.js';
import { Scratch } from './scratch.js';

export interface EngineOptions {
  /** The folder for temporary files and spilled data. The default is the system's temporary folder. */
  scratchDir?: string;
  /**
   * The memory that all queries together may use before they spill to disk. Streams get the same amount separately,
   * and maintenance gets half of it. The default is a quarter of the machine's or container's memory.
   */
  memoryLimitBytes?: number;
  logger?: Logger;
}

/** With less memory than this, DuckDB cannot hold one row group for each thread. */
const MIN_MEMORY_BYTES = 128 * 2 ** 20;
const MEMORY_BYTES_PER_THREAD = 64 * 2 ** 20;
const LOW_MEMORY = {
  memoryBytes: 64 * 2 ** 20,
  threads: 1,
  // With caching, joins and filters buffer 2,048 rows before passing any on, however large the rows are.
  settings: { enable_caching_operators: 'false' },
};

/** Creates an engine. It loads DuckDB and creates its scratch folder only when a job first needs them. */
export function createEngine(options: EngineOptions = {}): Engine {
  const logger = options.logger ?? silentLogger;
  const scratch = new Scratch(options.scratchDir ?? tmpdir());
  const databases = createDatabases(options.memoryLimitBytes ?? defaultMemoryLimit(), scratch);
  const open = new Map<DuckJob, Promise<unknown>>();
  let closing: Promise<void> | undefined;

  async function run<T>(job: DuckJob, work: (job: Job) => Promise<T>): Promise<T> {
    try {
      return await work(job);
    } finally {
      await job.close();
      open.delete(job);
    }
  }

  async function close(): Promise<void> {
    for (const job of open.keys()) job.cancel(closed());
    await Promise.allSettled(open.values());
    await Promise.all(Object.values(databases).map((database) => database.close()));
    await scratch.remove();
  }

  return {
    withJob<T>({ kind, signal }: JobOptions, work: (job: Job) => Promise<T>): Promise<T> {
      if (closing) return Promise.reject(closed());
      const job = new DuckJob(databases[kind], scratch, logger, signal);
      const result = run(job, work);
      open.set(job, result);
      return result;
    },
    scratchPath: (extension) => scratch.newPath(extension),
    close: () => (closing ??= close()),
  };
}

function closed(): SiltError {
  return new SiltError('cancelled', 'ENGINE_CLOSED', 'Silt is shutting down');
}

function defaultMemoryLimit(): number {
  return Math.min(totalmem(), process.constrainedMemory() || Infinity) / 4;
}

/**
 * Each kind of job gets its own DuckDB instance, so that no kind can take another's memory or delay its work.
 *
 * A DuckDB call also holds a thread of libuv's pool from start to end, and every fsync needs one too. So DuckDB may
 * use only three quarters of the pool, and queries and maintenance together only half.
 */
function createDatabases(memoryLimitBytes: number, scratch: Scratch): Record<JobOptions['kind'], Database> {
  const pool = Number(process.env.UV_THREADPOOL_SIZE) || 4;
  const share = (fraction: number): number => Math.max(1, Math.floor(pool * fraction));
  const cores = availableParallelism();
  const all = new Semaphore(share(3 / 4));
  const background = new Semaphore(share(1 / 2));
  const maintenance = [new Semaphore(share(1 / 8)), background, all];
  const database = (memory: number, threads: number, slots: Semaphore[]): Database => {
    const memoryBytes = Math.max(MIN_MEMORY_BYTES, Math.floor(memory));
    const affordable = Math.floor(memoryBytes / MEMORY_BYTES_PER_THREAD);
    return new Database({ memoryBytes, threads: Math.min(threads, affordable), slots, scratch });
  };
  return {
    // Each batch uses every core, so running more than four at once would only take more memory.
    stream: database(memoryLimitBytes, cores, [new Semaphore(4), all]),
    query: database(memoryLimitBytes, cores, [background, all]),
    maintenance: database(memoryLimitBytes / 2, Math.ceil(cores / 2), maintenance),
    'low-memory': new Database({ ...LOW_MEMORY, slots: maintenance, scratch }),
  };
}

import type { Logger } from '../core/logger.js';
import { systemClock } from '../core/time/clock.js';
import { createEngine } from '../engine/engine.js';
import { Catalog } from '../sql/catalog.js';
import { type LakeOptions, openLake } from '../storage/open-lake.js';
import type { StreamContext } from '../stream/context.js';
import { Tables } from '../table/tables.js';
import type { Config } from './config.js';
import { storedUses } from './stored-uses.js';

export interface ContextOptions extends LakeOptions {
  memoryLimitBytes?: number;
  spark?: Config['spark'];
}

/** What streams and SQL share in one process. */
export interface Context extends StreamContext {
  close(): Promise<void>;
}

export function contextOptions(config: Config): ContextOptions {
  const { dataDir, mounts, stores, scratchDir, allowUnsafeRename, spark, limits } = config;
  const sizes = { cacheBytes: limits.cacheBytes, memoryLimitBytes: limits.memoryBytes };
  return { dataDir, mounts, stores, scratchDir, allowUnsafeRename, spark, ...sizes };
}

export async function openContext(options: ContextOptions, logger: Logger): Promise<Context> {
  const clock = systemClock;
  const lake = await openLake(options);
  const engine = createEngine({ scratchDir: options.scratchDir, memoryLimitBytes: options.memoryLimitBytes, logger });
  const tables = new Tables({
    store: lake.store,
    clock,
    engine,
    logger,
    confine: (location) => lake.confine(location),
    display: (location) => lake.display(location),
  });
  return {
    lake,
    engine,
    tables,
    catalog: new Catalog({ lake, clock }),
    streamUses: () => storedUses(lake),
    clock,
    logger,
    spark: options.spark,
    async close() {
      await tables.close();
      await engine.close();
      await lake.close();
    },
  };
}

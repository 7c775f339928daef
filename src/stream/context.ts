import type { Logger } from '../core/logger.js';
import type { Clock } from '../core/time/clock.js';
import type { Engine } from '../engine/job.js';
import type { SparkConfig } from '../spark/connect/address.js';
import type { Catalog } from '../sql/catalog.js';
import type { KnowsStreams } from '../sql/stream-uses.js';
import type { Lake } from '../storage/lake.js';
import type { Location } from '../storage/store.js';
import type { Tables } from '../table/tables.js';
import type { StreamDefinition } from './definition.js';

/** What the streams of one process share. */
export interface StreamContext extends KnowsStreams {
  lake: Lake;
  engine: Engine;
  tables: Tables;
  catalog: Catalog;
  clock: Clock;
  logger: Logger;
  /** The cluster for `engine: spark`. */
  spark?: SparkConfig;
}

export interface Places {
  source: Location;
  sink: Location;
  checkpoint: Location;
  archive?: Location;
}

/** One stream's definition with its paths resolved: all that its parts are built from. */
export interface StreamSetup extends StreamContext {
  name: string;
  definition: StreamDefinition;
  places: Places;
}

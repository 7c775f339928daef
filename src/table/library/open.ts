import { resolve } from 'node:path';
import { systemClock } from '../../core/time/clock.js';
import { createEngine } from '../../engine/engine.js';
import { LocalStore } from '../../storage/local.js';
import { isUrl } from '../../storage/location.js';
import type { Location } from '../../storage/store.js';
import { Table, type TableContext } from '../table.js';
import { OpenTable } from './open-table.js';
import type { DeltaTable, OpenOptions } from './types.js';

interface Place extends Pick<TableContext, 'store' | 'confine'> {
  readonly location: Location;
  close?(): Promise<void>;
}

/** Opens the table in a folder, or at an S3 or Azure URL. It need not exist yet. */
export async function open(path: string, options: OpenOptions = {}): Promise<DeltaTable> {
  const place: Place = isUrl(path)
    ? await openRemote(path, options)
    : { location: resolve(path), store: new LocalStore() };
  const engine = createEngine({ scratchDir: options.scratchDir, memoryLimitBytes: options.memoryLimitBytes });
  const table = new Table(place.location, { store: place.store, confine: place.confine, clock: systemClock, engine });
  return new OpenTable(table, async () => {
    await table.log.close();
    await engine.close();
    await place.close?.();
  });
}

async function openRemote(url: string, { store, scratchDir }: OpenOptions): Promise<Place> {
  const { openLake } = await import('../../storage/open-lake.js');
  const lake = await openLake({ dataDir: url, stores: [{ ...store, url }], scratchDir });
  return {
    location: await lake.resolve('/'),
    store: lake.store,
    confine: (file) => lake.confine(file),
    close: () => lake.close(),
  };
}

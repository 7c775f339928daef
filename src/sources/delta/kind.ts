import { SiltError } from '../../core/errors.js';
import { newestRecord } from '../../stream/batch/stored-progress.js';
import type { SourceKind } from '../../stream/contracts/source-kind.js';
import { batchLimitsOf } from '../batch-limits.js';
import { type DeltaLocations, type DeltaOptions, DeltaOptionsSchema } from './options.js';

/** A Delta table. The code that reads it is loaded on first need. */
export const deltaKind: SourceKind<DeltaOptions, DeltaLocations> = {
  label: 'format delta',
  schema: DeltaOptionsSchema,
  takes: ({ format }) => format === 'delta',
  check: batchLimitsOf,

  async locate({ path }, lake) {
    const source = await lake.resolve(path);
    return { sourceId: lake.display(source), source };
  },

  pinStart: async (setup, identity) => (await import('./start.js')).pinStart(setup, identity),

  async open(stored) {
    const { DeltaSource } = await import('./delta-source.js');
    return new DeltaSource(stored.setup, stored.identity, newestRecord(stored));
  },

  async push({ name }) {
    throw new SiltError('conflict', 'NOT_A_FILE_SOURCE', `Stream ${name} reads a table, so it cannot take records`);
  },
};

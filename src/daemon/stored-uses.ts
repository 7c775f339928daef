/** Finds the paths and names that the stored streams use, so that statements and maintenance leave them alone. */
import { mapLimit } from '../core/async.js';
import { isKind } from '../core/errors.js';
import type { StreamUse } from '../sql/stream-uses.js';
import type { Lake } from '../storage/lake.js';
import type { StreamDefinition } from '../stream/definition.js';
import { kindOf } from '../stream/lifecycle/parse-definition.js';
import { SOURCE_KINDS } from './source-kinds.js';
import { StreamRecords } from './stream-records.js';

const CONCURRENCY = 16;

export async function storedUses(lake: Lake): Promise<StreamUse[]> {
  const records = new StreamRecords(lake);
  const useOf = async (name: string): Promise<StreamUse[]> => {
    const record = await records.read(name);
    if (!record) return [];
    const { source, sink } = record.definition as StreamDefinition;
    const paths = kindOf(SOURCE_KINDS, source).protectedPaths?.(source) ?? [];
    const inputs = await Promise.all(paths.map((path) => lake.resolve(path)));
    return [{ name, sinkName: sink.table, inputs }];
  };
  // A stream that cannot be loaded is skipped here. Its own status reports that, and maintenance must go on.
  const uses = await mapLimit(await records.names(), CONCURRENCY, (name) =>
    useOf(name).catch((error: unknown) => (isKind(error, 'transient') ? Promise.reject(error) : [])),
  );
  return uses.flat();
}

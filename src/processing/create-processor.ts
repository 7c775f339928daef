import type { StreamSetup } from '../stream/contracts/setup.js';
import type { Processor, SinkSetup } from '../stream/contracts/stages.js';

const PASS_THROUGH: Processor = {
  needsProvenance: false,
  async check(_, input, last) {
    if (last?.state !== undefined)
      (await import('./operators/recorded-state.js')).checkOperators(last, { deduplicates: false });
    return input;
  },
  process: async (_, batch) => batch,
  wantsEmptyBatch: () => false,
  stateFiles: () => [],
};

/** The query processor, and with it the SQL dialect, is loaded only for a stream that does more than copy rows. */
export async function createProcessor(setup: StreamSetup, sinkSetup: SinkSetup): Promise<Processor> {
  const { query, watermark, dropDuplicates, sink } = setup.definition;
  const transforms = (query ?? watermark ?? dropDuplicates) !== undefined || sink.outputMode === 'complete';
  return transforms ? new (await import('./processor.js')).QueryProcessor(setup, sinkSetup) : PASS_THROUGH;
}

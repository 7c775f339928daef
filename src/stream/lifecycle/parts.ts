/** Builds a definition's decoder, processor and sink. Each is loaded only by a stream that needs it. */
import type { StreamSetup } from '../contracts/setup.js';
import type { Parts, Processor, Sink, SinkSetup } from '../contracts/stages.js';
import { AppendSink } from '../sink/append.js';

export async function createParts(setup: StreamSetup): Promise<Parts> {
  const { definition, kind, tables, locations } = setup;
  const decoder = await kind.createDecoder?.(definition.source);
  const sinkSetup: SinkSetup = {
    table: tables.open(locations.sink),
    definition,
    evolves: decoder?.evolves ?? true,
    checked: (definition.query ? undefined : decoder?.declaredSchema) ?? [],
    decodedSchema: (record) => kind.decodedSchema?.(record),
  };
  const processor = await setup.createProcessor(setup, sinkSetup);
  const parts = { decoder, processor, sink: await createSink(sinkSetup, processor) };
  return (definition.engine ?? 'embedded') === 'embedded' ? parts : setup.delegateToEngine(setup, parts, sinkSetup);
}

async function createSink(setup: SinkSetup, { aggregates }: Processor): Promise<Sink> {
  const { outputMode, mergeKeys } = setup.definition.sink;
  if (outputMode === 'complete') return new (await import('../sink/complete.js')).CompleteSink(setup);
  // As in Spark, update mode without an aggregation is append mode.
  const upserts = mergeKeys !== undefined || (outputMode === 'update' && aggregates);
  return upserts ? new (await import('../sink/upsert.js')).UpsertSink(setup) : new AppendSink(setup);
}

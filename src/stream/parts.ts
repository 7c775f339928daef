/** Chooses and builds a definition's source, processor and sink. Each is loaded only by a stream that needs it. */
import { createDecoder } from '../formats/create-decoder.js';
import type { Decoder } from '../formats/decoder.js';
import { filePosition, FileSource } from '../sources/files/file-source.js';
import type { Standing } from './batch/run.js';
import type { StreamSetup } from './context.js';
import type { SourceDefinition } from './definition.js';
import { unfinishedPlan } from '../sources/files/replay/plans.js';
import { AppendSink } from './sink/append.js';
import type { SinkSetup } from './sink/layout.js';
import type { Processor, Sink, Source } from './contracts/stages.js';

export interface Parts {
  processor: Processor;
  sink: Sink;
  /** Absent for a Delta source. */
  decoder?: Decoder;
}

const PASS_THROUGH: Processor = {
  needsProvenance: false,
  async check(_, input, last) {
    if (last?.state !== undefined)
      (await import('../processing/stored.js')).checkOperators(last, { deduplicates: false });
    return input;
  },
  process: async (_, batch) => batch,
  wantsEmptyBatch: () => false,
  stateFiles: () => [],
};

export async function createParts(setup: StreamSetup): Promise<Parts> {
  const { definition, tables, places } = setup;
  const { source, query, engine } = definition;
  const decoder = decoderFor(source);
  const checked = (query ? undefined : decoder?.declaredSchema) ?? [];
  const sinkSetup = { table: tables.open(places.sink), definition, evolves: decoder?.evolves ?? true, checked };
  const parts = { decoder, ...(await createStages(setup, sinkSetup)) };
  return engine === 'spark' ? (await import('../spark/engine/engine.js')).onSpark(setup, parts, sinkSetup) : parts;
}

async function createStages(setup: StreamSetup, sinkSetup: SinkSetup): Promise<Omit<Parts, 'decoder'>> {
  const { query, watermark, dropDuplicates, sink } = setup.definition;
  const { outputMode, mergeKeys } = sink;
  const transforms = (query ?? watermark ?? dropDuplicates) !== undefined || outputMode === 'complete';
  const own = transforms
    ? new (await import('../processing/processor.js')).QueryProcessor(setup, sinkSetup)
    : undefined;
  const processor = own ?? PASS_THROUGH;
  if (outputMode === 'complete')
    return { processor, sink: new (await import('./sink/complete.js')).CompleteSink(sinkSetup) };
  // As in Spark, update mode without an aggregation is append mode.
  const upserts = mergeKeys !== undefined || (outputMode === 'update' && own?.plan.aggregating !== undefined);
  return { processor, sink: new (upserts ? (await import('./sink/upsert.js')).UpsertSink : AppendSink)(sinkSetup) };
}

/** It touches the source only when it is asked to. */
export async function createSource(standing: Standing, { decoder }: Parts): Promise<Source> {
  const { setup, identity, ledger, last, pending } = standing;
  const newest = pending.at(-1) ?? last;
  if (!decoder) return new (await import('../sources/delta/delta-source.js')).DeltaSource(setup, identity, newest);
  const source = new FileSource(setup, ledger, decoder, newest);
  const plan = await unfinishedPlan(setup, filePosition(newest).replay);
  if (plan) source.replay(plan);
  return source;
}

export function decoderFor({ format, ...options }: SourceDefinition): Decoder | undefined {
  return format === 'delta' ? undefined : createDecoder({ ...options, format });
}

/** From a definition to a stream that can run. */
import { SiltError } from '../core/errors.js';
import { passOverExisting } from '../sources/files/baseline.js';
import { isUrl } from '../storage/location.js';
import { readOffsets, recover, recoverLedger } from './batch/recovery.js';
import { type Run, type Standing, unstarted } from './batch/run.js';
import { beforeWidening } from './batch/widen.js';
import { type Identity, openIdentity, readIdentity, resetIdentity } from './checkpoint/identity.js';
import { Offsets } from './checkpoint/offsets.js';
import type { BatchRecord } from './checkpoint/record.js';
import type { StreamContext, StreamSetup } from './context.js';
import type { StreamDefinition } from './definition.js';
import { Ledger } from './ledger/ledger.js';
import { createParts, createSource, type Parts } from './parts.js';
import { resolvePlaces } from './places.js';
import type { Source } from './contracts/stages.js';

export async function setUp(name: string, definition: StreamDefinition, context: StreamContext): Promise<StreamSetup> {
  const places = await resolvePlaces(name, definition, context);
  return { ...context, name, definition, places, logger: context.logger.child({ stream: name }) };
}

/** Refuses a definition that cannot run on what is stored. It writes nothing. */
export async function checkDefinition(setup: StreamSetup): Promise<void> {
  const parts = await createParts(setup);
  const identity = await readIdentity(setup);
  if (identity) await checkSource(setup, identity);
  // Offsets that are damaged fail the stream when it starts. It must exist, though, so that it can be reset.
  const stored = identity && !identity.resetting && (await readOffsets(setup, identity).catch(unlessCorrupt));
  const standing = stored || unstarted(setup);
  const source = await createSource(standing, parts);
  await checkParts(setup, parts, source, standing.pending.at(-1) ?? standing.last);
}

/** Makes what a stream needs before its first batch: its folders, its name in the catalog, and its identity. */
export async function prepare(setup: StreamSetup): Promise<Identity> {
  const { lake, places, definition, catalog } = setup;
  const { store } = lake;
  const stored = await readIdentity(setup);
  const isNew = !stored || !(await checkSource(setup, stored));
  // Only at first: a source that goes missing later may be a share that is not mounted.
  const makesSource = isNew && definition.source.format !== 'delta' && !isUrl(places.source);
  if (makesSource && !(await store.stat(places.source))) await store.makeFolder(places.source);
  await Promise.all([store.probe(places.sink), store.probe(places.checkpoint)]);
  const { table, path } = definition.sink;
  if (table) await catalog.register(table, places.sink, { managed: path === undefined });
  const skipExisting = definition.source.includeExistingFiles === false;
  const identity =
    stored && isNew ? await resetIdentity(setup, undefined, { skipExisting }) : await openIdentity(setup);
  await ensureBaseline(setup, identity);
  return identity;
}

export async function ensureBaseline(setup: StreamSetup, identity: Identity): Promise<void> {
  if (setup.definition.source.format === 'delta')
    return (await import('../sources/delta/start.js')).pinStart(setup, identity);
  if (!identity.skipExisting) return;
  const ledger = await Ledger.open(setup.lake, setup.places.checkpoint);
  if (ledger.manifest.sequence === 0) await passOverExisting(setup, ledger);
}

export async function openRun(setup: StreamSetup): Promise<Run> {
  const parts = await createParts(setup);
  const standing = await recover(setup, await prepare(setup), parts.sink);
  const source = await createSource(standing, parts);
  // The table may be a step ahead of an inferred schema, if it was widened for a batch that was never recorded.
  const sink = source.evolves ? undefined : parts.sink;
  await checkParts(setup, { ...parts, sink }, source, standing.pending.at(-1) ?? standing.last);
  return { ...standing, source, processor: parts.processor, sink: parts.sink };
}

/** The receipts and rejects of a stream that is not running. */
export async function openStanding(setup: StreamSetup): Promise<Standing> {
  const identity = await readIdentity(setup);
  if (identity && !identity.resetting) return recoverLedger(setup, identity, (await createParts(setup)).sink);
  return unstarted(setup);
}

async function checkParts(
  { engine, tables, places }: StreamSetup,
  { processor, sink }: Pick<Parts, 'processor'> & Partial<Parts>,
  source: Source,
  last: BatchRecord | undefined,
): Promise<void> {
  const input = await source.schema(last);
  const output = await engine.withJob({ kind: 'stream' }, (job) => processor.check(job, input, last));
  if (!sink || !output?.length) return;
  const snapshot = await tables.open(places.sink).log.latest();
  sink.check(snapshot, snapshot && last?.ownsTable ? beforeWidening(output, snapshot.schema) : output, last);
}

/** Whether the offsets are this source's. Those of another source are refused, unless no batch has been recorded. */
async function checkSource({ lake, places }: StreamSetup, identity: Identity): Promise<boolean> {
  const source = lake.display(places.source);
  if (identity.source === source) return true;
  if ((await new Offsets(lake, places.checkpoint).slots()).length === 0) return false;
  const message =
    `sink.checkpointLocation: ${lake.display(places.checkpoint)} holds the offsets of a stream from ` +
    `${identity.source}, not from ${source}. Choose another`;
  throw new SiltError('conflict', 'SOURCE_CHANGED', message);
}

function unlessCorrupt(error: unknown): undefined {
  if (error instanceof SiltError && error.kind === 'corrupt') return undefined;
  throw error;
}

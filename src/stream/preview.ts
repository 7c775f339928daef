import type { Schema } from '../core/types.js';
import type { Row } from '../core/values.js';
import { isRelation, type Job, type RowSet } from '../engine/job.js';
import { aliased, sql } from '../relation/relation.js';
import { sampleFiles } from '../sources/files/read/sample.js';
import { unstarted } from './batch/run.js';
import type { StreamContext, StreamSetup } from './context.js';
import type { StreamDefinition } from './definition.js';
import type { RejectView } from '../sources/files/receipts/listing.js';
import { createParts, createSource } from './parts.js';
import type { Attempt, Tally } from './contracts/stages.js';

const MAX_ROWS = 100;
const MAX_REJECTS = 100;

export interface Preview {
  schema: Schema;
  rows: Row[];
  rejects: Omit<RejectView, 'batchId'>[];
}

/** What a definition makes of the first inputs. It writes nothing. */
export async function preview(definition: StreamDefinition, context: StreamContext): Promise<Preview> {
  const nowhere = context.lake.internal('preview');
  const places = { source: await context.lake.resolve(definition.source.path), sink: nowhere, checkpoint: nowhere };
  const setup: StreamSetup = { ...context, name: 'preview', definition: { ...definition, engine: 'embedded' }, places };
  const parts = await createParts(setup);
  const rejects: Preview['rejects'] = [];
  let inputs: readonly { path: string }[] = [];
  const keep: Tally['keep'] = async (more) => {
    for (const { input = -1, line = null, text, reason } of more.slice(0, MAX_REJECTS - rejects.length)) {
      rejects.push({ path: inputs[input]?.path ?? definition.source.path, line, text, reason });
    }
  };
  const tally: Tally = { begin: (named) => void (inputs = named), keep, reject: keep, drop: () => undefined };
  return context.engine.withJob({ kind: 'query' }, async (job) => {
    const provenance = parts.processor.needsProvenance;
    const attempt: Attempt = {
      job,
      batchId: 0,
      filePrefix: 'preview',
      snapshot: undefined,
      last: undefined,
      ownsTable: true,
      provenance,
      tally,
      isPreview: true,
    };
    const source = await createSource(unstarted(setup), parts);
    const batch = parts.decoder ? await sampleFiles(setup, parts.decoder, attempt) : await source.next(attempt);
    const { schema, parts: sets } = await parts.processor.process(attempt, batch ?? source.empty(attempt));
    return { schema, rows: (await firstRows(job, sets)).map((row) => row.slice(0, schema.length)), rejects };
  });
}

async function firstRows(job: Job, sets: readonly RowSet[]): Promise<Row[]> {
  const rows: Row[] = [];
  for (const set of sets) {
    const wanted = MAX_ROWS - rows.length;
    if (!isRelation(set)) rows.push(...set.rows.slice(0, wanted));
    else rows.push(...(await job.collect({ ...set, sql: sql`SELECT * FROM ${aliased(set, sql`t`)} LIMIT ${wanted}` })));
  }
  return rows;
}

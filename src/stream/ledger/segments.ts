import { randomUUID } from 'node:crypto';
import { parseSchema } from '../../core/ddl.js';
import type { Schema } from '../../core/types.js';
import type { Job } from '../../engine/job.js';
import { publishParquet, readStoredParquet, type WriteOptions } from '../../parquet/files.js';
import { type DuckSql, type Relation, sql } from '../../relation/relation.js';
import type { Lake } from '../../storage/lake.js';
import { child } from '../../storage/location.js';
import type { Location } from '../../storage/store.js';
import { ENTRY_ROWS } from '../ledger-entry.js';
import { REJECT_ROWS } from '../rejects/reject.js';
import { named } from '../rows/named-rows.js';
import type { EntryKeeper } from './keeper.js';
import { SegmentIndex } from './segment-index.js';

/** Small enough that looking up one path, or one page of rejects, reads little. */
const ROW_GROUP_ROWS = 8192;
const ROW_GROUP_TEXT_BYTES = 4 << 20;
const NUMBER = parseSchema('number BIGINT');
const INDEX_ROWS = parseSchema('key DOUBLE, value DOUBLE');

/** Compacted batches, stored as `<name>.receipts.parquet`, `<name>.index` and perhaps `<name>.rejects.parquet`. */
export interface SegmentInfo {
  name: string;
  /** The number of ledger entries. */
  receipts: number;
  rejects: number;
  keys: number;
}

export interface Segment extends SegmentInfo {
  index: SegmentIndex;
}

type Part = 'receipts' | 'rejects';

/** Reads and writes the files of the `ledger/` folder. */
export class SegmentFiles {
  constructor(
    private readonly lake: Lake,
    readonly folder: Location,
    private readonly indexOf: EntryKeeper['indexOf'],
  ) {}

  async open(info: SegmentInfo): Promise<Segment> {
    const location = child(this.folder, `${info.name}.index`);
    const bytes = await this.lake.store.read(location);
    return { ...info, index: SegmentIndex.decode(bytes, info.keys, this.lake.display(location)) };
  }

  entries(job: Job, segments: readonly SegmentInfo[]): Promise<Relation> {
    return this.readPart(job, segments, 'receipts', ENTRY_ROWS);
  }

  rejects(job: Job, segments: readonly SegmentInfo[]): Promise<Relation> {
    return this.readPart(job, segments, 'rejects', REJECT_ROWS);
  }

  private readPart(job: Job, segments: readonly SegmentInfo[], part: Part, schema: Schema): Promise<Relation> {
    const names = segments.filter((each) => each[part] > 0).map(({ name }) => `${name}.${part}.parquet`);
    const rows = segments.reduce((sum, each) => sum + each[part], 0);
    return this.read(job, names, schema, rows);
  }

  read(job: Job, names: readonly string[], schema: Schema, estimatedRows?: number): Promise<Relation> {
    if (names.length === 0) return job.union(schema, []);
    const files = names.map((name) => child(this.folder, name));
    return readStoredParquet(job, this.lake.store, files, schema, estimatedRows);
  }

  /** A name starts with its manifest's sequence, so the files of an unpublished manifest can be recognised. */
  newName(sequence: number): string {
    return `${sequence}-${randomUUID()}`;
  }

  /** Sorts the entries by path so that look-ups read less, unless `comeInRuns` says they are partly sorted. */
  async write(
    job: Job,
    sequence: number,
    entries: Relation,
    rejects: Relation | undefined,
    { comeInRuns = false } = {},
  ): Promise<Segment> {
    const name = this.newName(sequence);
    const orderBy = comeInRuns ? undefined : sql`path, batch_id`;
    const info = {
      name,
      receipts: await this.publish(job, `${name}.receipts.parquet`, entries, { orderBy }),
      rejects: rejects ? await this.publishRejects(job, `${name}.rejects.parquet`, rejects) : 0,
    };
    const index = await buildIndex(job, this.indexOf(named(await this.entries(job, [{ ...info, keys: 0 }]))));
    await this.lake.store.put(child(this.folder, `${name}.index`), index.encode(), 'replace');
    return { ...info, keys: index.keyCount, index };
  }

  publish(job: Job, name: string, rows: Relation, options?: WriteOptions): Promise<number> {
    const layout = { rowGroupRows: ROW_GROUP_ROWS, maxDictionaryValues: 256, ...options };
    return publishParquet(job, this.lake.store, child(this.folder, name), rows, layout);
  }

  /** Rejects can be long, so to bound memory they are written unsorted, in row groups of a few megabytes. */
  private async publishRejects(job: Job, name: string, rejects: Relation): Promise<number> {
    const [[longest]] = await job.collect({
      schema: NUMBER,
      sql: sql`SELECT coalesce(max(strlen(text) + strlen(reason)), 1) FROM ${named(rejects)}`,
    });
    const rowGroupRows = Math.min(ROW_GROUP_ROWS, Math.ceil(ROW_GROUP_TEXT_BYTES / Number(longest)));
    return this.publish(job, name, rejects, { rowGroupRows });
  }
}

async function buildIndex(job: Job, pairs: DuckSql): Promise<SegmentIndex> {
  const [keys, values]: number[][] = [[], []];
  for await (const chunk of job.stream({ schema: INDEX_ROWS, sql: pairs })) {
    for (const [key, value] of chunk as number[][]) {
      keys.push(key);
      values.push(value);
    }
  }
  return SegmentIndex.of(keys, values);
}

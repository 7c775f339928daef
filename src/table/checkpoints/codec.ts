import { createReadStream, statSync } from 'node:fs';
import { messageOf, SiltError } from '../../core/errors.js';
import { field, STRING, type Schema } from '../../core/types.js';
import { damagedLogFile, readRemove } from '../../delta/action-json.js';
import { noActions, type Actions, type RemoveFile } from '../../delta/actions.js';
import type { CarriedTombstones, CheckpointCodec, CheckpointContent } from '../../delta/checkpoint-codec.js';
import { as, NULL } from '../../dialect/semantics/emit.js';
import type { Engine, Job } from '../../engine/job.js';
import { borrowAll, writeParquet } from '../../parquet/files.js';
import { readParquet } from '../../parquet/read.js';
import { sql, type Relation } from '../../relation/relation.js';
import type { Location, Store } from '../../storage/store.js';
import { readCheckpointFiles } from './read.js';
import { checkpointRows, checkpointSchema, REMOVE } from './schema.js';

/** Log checkpoints through DuckDB. */
export class ParquetCheckpoints implements CheckpointCodec {
  constructor(
    private readonly engine: Engine,
    private readonly store: Store,
    private readonly display: (location: Location) => string,
  ) {}

  read(files: readonly Location[]): Promise<{ actions: Actions; count: number }> {
    // A stream may be waiting for this, so it does not queue behind queries.
    return this.engine.withJob({ kind: 'stream' }, async (job) => {
      const actions = noActions();
      const count = await this.decoding(files, async () =>
        readCheckpointFiles(job, await this.borrow(job, files), actions),
      );
      return { actions, count };
    });
  }

  tombstones(files: readonly Location[], sinceMs: number, visit: (tombstone: RemoveFile) => void): Promise<void> {
    return this.engine.withJob({ kind: 'maintenance' }, (job) =>
      this.decoding(files, async () => {
        const stored = await this.storedTombstones(job, files, sinceMs);
        const query = sql`SELECT CAST(to_json(r) AS VARCHAR) FROM (${stored.sql})`;
        for await (const rows of job.stream({ schema: [field('json', STRING)], sql: query })) {
          for (const [json] of rows) visit(readRemove(JSON.parse(json as string)));
        }
      }),
    );
  }

  write(target: Location, content: CheckpointContent): Promise<{ count: number; bytes: number; written: boolean }> {
    return this.engine.withJob({ kind: 'maintenance' }, async (job) => {
      const schema = checkpointSchema(content);
      const path = job.scratchPath('parquet');
      const parts = [await job.load(schema, checkpointRows(content, schema))];
      const { carried } = content;
      if (carried.files.length > 0)
        parts.push(await this.decoding(carried.files, () => this.carry(job, carried, schema)));
      const count = await writeParquet(job, await job.union(schema, parts), path);
      const outcome = await this.store.put(target, chunksOfFile(path), 'absent');
      return { count, bytes: statSync(path).size, written: outcome === 'written' };
    });
  }

  /** By tag: a table that is dropped and made again has other checkpoints under the same names. */
  private async borrow(job: Job, files: readonly Location[]): Promise<string[]> {
    const entries = await Promise.all(files.map((file) => this.store.stat(file, { filesOnly: true })));
    const tagged = files.map((location, i) => ({ location, size: entries[i]?.size, tag: entries[i]?.tag }));
    return borrowAll(job, this.store, tagged);
  }

  private async storedTombstones(job: Job, files: readonly Location[], sinceMs: number): Promise<Relation> {
    const { schema, sql: query } = await readParquet(job, await this.borrow(job, files), [field('remove', REMOVE)]);
    const isKept = sql`r.path IS NOT NULL AND coalesce(r.deletionTimestamp, 0) >= ${Math.max(0, Math.floor(sinceMs))}`;
    return { schema, sql: sql`SELECT r FROM (${query}) AS t(r) WHERE ${isKept}` };
  }

  private async carry(job: Job, { files, sinceMs, superseded }: CarriedTombstones, schema: Schema): Promise<Relation> {
    const stored = await this.storedTombstones(job, files, sinceMs);
    const keys = await job.load([field('key', STRING)], [Array.from(superseded, (key) => [key])]);
    // The same text as `fileKey`.
    const key = sql`concat(coalesce(TRY(url_decode(r.path)), r.path), chr(0) || r.deletionVector.storageType
      || r.deletionVector.pathOrInlineDv || '@' || coalesce(CAST(r.deletionVector."offset" AS VARCHAR), ''))`;
    const columns = schema.map(({ name, type }) => (name === 'remove' ? sql`r` : as(NULL, type)));
    return {
      schema,
      sql: sql`SELECT ${columns} FROM (${stored.sql}) ANTI JOIN (${keys.sql}) AS newer(key) ON key = ${key}`,
    };
  }

  /** Whatever is wrong with the content, as opposed to the storage or the engine, means that the file is damaged. */
  private async decoding<T>(files: readonly Location[], decode: () => Promise<T>): Promise<T> {
    try {
      return await decode();
    } catch (error) {
      if (error instanceof SiltError && error.kind !== 'invalid' && error.kind !== 'corrupt') throw error;
      throw damagedLogFile(this.display(files[0]), messageOf(error), error);
    }
  }
}

/** Opens the file only once it is read, so that a put that fails early leaves nothing open. */
async function* chunksOfFile(path: string): AsyncIterable<Uint8Array> {
  yield* createReadStream(path, { highWaterMark: 1 << 20 });
}

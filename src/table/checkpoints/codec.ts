import { createReadStream, statSync } from 'node:fs';
import { messageOf, SiltError } from '../../core/errors.js';
import { field, fieldIndex, STRING, type Schema } from '../../core/types.js';
import { damagedLogFile, readRemove } from '../../delta/action-json.js';
import { noActions, type Actions, type RemoveFile } from '../../delta/actions.js';
import type { CarriedTombstones, CheckpointCodec, CheckpointContent } from '../../delta/checkpoint-codec.js';
import type { Engine, Job } from '../../engine/job.js';
import { borrowAll, writeParquet } from '../../parquet/files.js';
import { readParquet } from '../../parquet/read.js';
import { column, nullOf, sql, type Relation } from '../../relation/relation.js';
import { project } from '../../relation/select.js';
import type { Location, Store } from '../../storage/store.js';
import { readCheckpointFiles } from './read.js';
import { addColumn, addRows, OTHER_COLUMNS, otherRows, REMOVE } from './schema.js';

/** Reads and writes log checkpoints with DuckDB, so that the Delta log code needs no Parquet library. */
export class ParquetCheckpoints implements CheckpointCodec {
  constructor(
    private readonly engine: Engine,
    private readonly store: Store,
    private readonly display: (location: Location) => string,
  ) {}

  read(files: readonly Location[]): Promise<{ actions: Actions; count: number }> {
    // A stream may be waiting for the table, so the read runs as a stream's job and does not queue behind queries.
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
      const add = addColumn(content);
      const schema = [add, ...OTHER_COLUMNS];
      const path = job.scratchPath('parquet');
      // Add actions are most of the rows. Loading them apart saves writing a null for every field of the other actions.
      const parts = [
        withNullColumns(await job.load(OTHER_COLUMNS, otherRows(content)), schema),
        withNullColumns(await job.load([add], addRows(content, add)), schema),
      ];
      const { carried } = content;
      if (carried.files.length > 0)
        parts.push(await this.decoding(carried.files, () => this.carry(job, carried, schema)));
      const count = await writeParquet(job, await job.union(schema, parts), path);
      const outcome = await this.store.put(target, chunksOfFile(path), 'absent');
      return { count, bytes: statSync(path).size, written: outcome === 'written' };
    });
  }

  /** Files are borrowed with their tags, because a table that is dropped and created again reuses the names. */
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

  /** Selects the tombstones of the previous checkpoint that have not expired and that no later action replaces. */
  private async carry(job: Job, { files, sinceMs, superseded }: CarriedTombstones, schema: Schema): Promise<Relation> {
    const stored = await this.storedTombstones(job, files, sinceMs);
    const keys = await job.load([field('key', STRING)], [Array.from(superseded, (key) => [key])]);
    // This SQL must build the same text as the function `fileKey`, from which the superseded keys come.
    const key = sql`concat(coalesce(TRY(url_decode(r.path)), r.path), chr(0) || r.deletionVector.storageType
      || r.deletionVector.pathOrInlineDv || '@' || coalesce(CAST(r.deletionVector."offset" AS VARCHAR), ''))`;
    const kept = sql`SELECT r FROM (${stored.sql}) ANTI JOIN (${keys.sql}) AS newer(key) ON key = ${key}`;
    return withNullColumns({ schema: stored.schema, sql: kept }, schema);
  }

  /** Reports any fault in the files' content as a damaged log file. Failures of storage or the engine pass through. */
  private async decoding<T>(files: readonly Location[], decode: () => Promise<T>): Promise<T> {
    try {
      return await decode();
    } catch (error) {
      if (error instanceof SiltError && error.kind !== 'invalid' && error.kind !== 'corrupt') throw error;
      throw damagedLogFile(this.display(files[0]), messageOf(error), error);
    }
  }
}

/** Extends rows to `schema`, with null in each column that they lack. */
function withNullColumns(rows: Relation, schema: Schema): Relation {
  const values = schema.map(({ name, type }) => {
    const index = fieldIndex(rows.schema, name);
    return index < 0 ? nullOf(type) : column(index);
  });
  return project(rows, schema, values);
}

/** Opens the file only once it is read, so that a put that fails early leaves nothing open. */
async function* chunksOfFile(path: string): AsyncIterable<Uint8Array> {
  yield* createReadStream(path, { highWaterMark: 1 << 20 });
}

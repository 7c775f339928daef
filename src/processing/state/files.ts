import { stat } from 'node:fs/promises';
import { field, LONG, TIMESTAMP } from '../../core/types.js';
import type { Job } from '../../engine/job.js';
import { copyToParquet } from '../../parquet/copy.js';
import { borrowAll } from '../../parquet/files.js';
import { readParquet } from '../../parquet/read.js';
import { aliased, column, duckType, type Relation, sql } from '../../relation/relation.js';
import { child } from '../../storage/location.js';
import type { Location, Store } from '../../storage/store.js';
import { hasBounds } from '../../stream/rows/ordering.js';
import { type Layout, schemaOf } from './layout.js';
import { rowsIn, type StateFile, storeBounds } from './runs.js';

/** Row groups are small, because looking up one key reads a whole row group from each sorted run. */
const ROW_GROUP_ROWS = 16_384;

/** Reads and writes the files in the checkpoint location's `state/` for one attempt at a batch. */
export class StateFolder {
  private written = 0;

  constructor(
    readonly job: Job,
    private readonly store: Store,
    private readonly location: Location,
    private readonly filePrefix: string,
  ) {}

  /** Reads the files. Two further columns give each row's file, as an index into `files`, and its position there. */
  async read(layout: Layout, files: readonly StateFile[]): Promise<Relation> {
    const stored = files.map(({ name, bytes }) => ({ location: child(this.location, name), size: bytes }));
    const paths = await borrowAll(this.job, this.store, stored);
    return readParquet(this.job, paths, schemaOf(layout), {
      positions: true,
      identities: files,
      estimatedRows: rowsIn(files),
    });
  }

  /** Writes the rows, sorted, to a new synced file. Returns undefined if there are no rows. */
  async write(layout: Layout, rows: Relation): Promise<StateFile | undefined> {
    const name = `${this.filePrefix}-${this.written++}.parquet`;
    const staged = await this.store.stage(child(this.location, name));
    let published: StateFile | undefined;
    try {
      const columns = layout.columns.map(({ type }, i) => sql`CAST(${column(i)} AS ${duckType(type)}) AS ${column(i)}`);
      const keys = Array.from({ length: layout.keyCount }, (_, i) => sql`${i + 1}`);
      const sorted = sql`SELECT ${columns} FROM ${aliased(rows, sql`t`)} ORDER BY ${keys}`;
      await this.job.run(copyToParquet(sorted, staged.path, { rowGroupRows: ROW_GROUP_ROWS }));
      const file = { name, bytes: (await stat(staged.path)).size, ...(await this.describe(layout, staged.path)) };
      if (file.rows === 0) return undefined;
      await staged.publish();
      return (published = file);
    } finally {
      if (!published) await staged.discard().catch(() => undefined);
    }
  }

  private async describe(layout: Layout, path: string): Promise<Omit<StateFile, 'name' | 'bytes'>> {
    const bounded = hasBounds(layout.columns[0].type);
    const [key, keyType] = bounded ? [column(0), layout.columns[0].type] : [sql`CAST(NULL AS BIGINT)`, LONG];
    const expiry = layout.expiry === undefined ? sql`CAST(NULL AS TIMESTAMPTZ)` : column(layout.expiry);
    const [[rows, low, high, first, last]] = await this.job.collect({
      schema: [LONG, keyType, keyType, TIMESTAMP, TIMESTAMP].map((type, i) => field(column(i), type)),
      sql: sql`SELECT count(*), min(${key}), max(${key}), min(${expiry}),
          CASE WHEN count(${expiry}) = count(*) THEN max(${expiry}) END
        FROM ${aliased(await readParquet(this.job, [path], schemaOf(layout)), sql`t`)}`,
    });
    return {
      rows: Number(rows),
      keys: storeBounds(low, high),
      firstExpiry: first?.toString(),
      lastExpiry: last?.toString(),
    };
  }
}

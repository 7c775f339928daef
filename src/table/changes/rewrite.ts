/** Turns the rows that a change has picked into the files of its commit. */
import { BOOLEAN, field, INTEGER, LONG, type Schema } from '../../core/types.js';
import { type AddFile, type CdcFile, removalOf, type RemoveFile, totalSize } from '../../delta/actions.js';
import { isActive } from '../../delta/features.js';
import { schemaOf } from '../../delta/schema.js';
import { liveRecords } from '../../delta/stats.js';
import type { Job } from '../../engine/job.js';
import { aliased, column, type DuckSql, nullOf, type Relation, sql, text } from '../../relation/relation.js';
import { project, withColumns } from '../../relation/select.js';
import { unionAll } from '../../relation/union.js';
import { generationOf } from '../columns.js';
import { byPartition, pack } from '../file-groups.js';
import { POSITION, rowIdColumns, scanFiles } from '../scan.js';
import { CHANGE_TYPE, discardFiles, rowsIn, stage, stageChanges } from '../stage.js';
import { completeRows } from '../staging/complete.js';
import type { Table } from '../table.js';
import { layoutChanges, type Target } from '../target.js';

/** Small files are rewritten together up to this size, and larger ones alone, so later changes can skip most. */
const BIN_BYTES = 16 * 2 ** 20;
/** Up to this size a rewrite keeps the order of rows, because people read small tables without ORDER BY. */
const ORDERED_BYTES = 2 ** 20;

/** The rows to update or delete, each listed once. They are materialised, so that data files and change data agree. */
export interface Edits {
  /** The files that were scanned for edits. An edit names its file by an index into this list. */
  readonly files: readonly AddFile[];
  /** The positions of the columns that an update may change. */
  readonly columns: readonly number[];
  /** Each part has the columns of `editSchema`. */
  readonly parts: readonly Relation[];
}

/** An edit holds a row's file and position (c0, c1), whether the row is deleted (c2), and its new values. */
export function editSchema(schema: Schema, columns: readonly number[]): Schema {
  return [...POSITION, field('deleted', BOOLEAN), ...columns.map((index) => schema[index])];
}

export interface Rewritten {
  readonly actions: ReturnType<typeof layoutChanges> & {
    adds: AddFile[];
    removes: RemoveFile[];
    cdc: CdcFile[];
    keepsRowIds: true;
  };
  /** The counts for each part of the edits. */
  readonly counts: readonly { updated: number; deleted: number }[];
  readonly rowsWritten: number;
}

export interface RewriteOptions {
  readonly filePrefix?: string;
  /** Inserted rows get a file of their own if the last group of rewritten files has at least this size. */
  readonly apartFromBytes?: number;
}

/** Rewrites the files that hold edited rows, and adds the rows of `inserts`, which must have the table's schema. */
export async function rewrite(
  job: Job,
  table: Table,
  target: Target,
  edits: Edits,
  inserts: readonly Relation[] = [],
  { filePrefix, apartFromBytes = BIN_BYTES }: RewriteOptions = {},
): Promise<Rewritten> {
  const { counts, deletedByFile } = await countEdits(job, edits);
  const touched = edits.files.filter((file) => deletedByFile.has(file));
  const surviving = touched.filter((file) => deletedByFile.get(file) !== liveRecords(file));
  const hasDeletes = counts.some(({ deleted }) => deleted > 0);
  const rows = new EditedRows(job, table, target, edits, hasDeletes);
  const ids = rowIdColumns(target);
  const noIds = ids.map(({ type }) => nullOf(type));
  const bins = pack(byPartition(target, surviving).flat(), BIN_BYTES);
  // Inserted rows share a file with the last bin only while it is small, or that file would grow with every merge.
  if (bins.length === 0 || totalSize(bins[bins.length - 1]) >= apartFromBytes) bins.push([]);
  const adds: AddFile[] = [];
  let cdc: CdcFile[] = [];
  try {
    for (const [index, bin] of bins.entries()) {
      const added = index === bins.length - 1 ? inserts.map((each) => withColumns(each, ids, noIds)) : [];
      const options = { copied: true, rowIds: true, unordered: totalSize(bin) > ORDERED_BYTES, filePrefix };
      const sets = [...(bin.length > 0 ? [await rows.remaining(bin)] : []), ...added];
      for (const file of (await stage(job, table, target, sets, options)).adds) adds.push(file);
    }
    // If no file is rewritten, readers derive the change feed from the added and removed files.
    if (surviving.length > 0 && isActive(target, 'changeDataFeed')) {
      const changes = [
        ...(await rows.images(touched)),
        ...inserts.map((each) => withColumns(each, [CHANGE_TYPE], [text('insert')])),
      ];
      cdc = await stageChanges(job, table, target, unionAll(changes[0].schema, changes), { filePrefix });
    }
  } catch (error) {
    await discardFiles(table, adds);
    throw error;
  }
  return { actions: replacing(table, target, touched, adds, cdc), counts, rowsWritten: rowsIn(adds) };
}

/** The actions of a commit that replaces some files with others. */
export function replacing(
  table: Table,
  target: Target,
  removed: readonly AddFile[],
  adds: AddFile[] = [],
  cdc: CdcFile[] = [],
): Rewritten['actions'] {
  const now = table.context.clock.now();
  const removes = removed.map((file) => removalOf(file, now));
  return { ...layoutChanges(target), adds, removes, cdc, keepsRowIds: true };
}

/** `deletedByFile` has an entry for every file with an edited row, even if none of its rows is deleted. */
async function countEdits(
  job: Job,
  edits: Edits,
): Promise<Pick<Rewritten, 'counts'> & { deletedByFile: Map<AddFile, number> }> {
  const deletedByFile = new Map<AddFile, number>();
  const counts = edits.parts.map(() => ({ updated: 0, deleted: 0 }));
  for (const [index, part] of edits.parts.entries()) {
    const schema = [field('file', INTEGER), field('rows', LONG), field('deleted', LONG)];
    const perFile = await job.collect(
      project(part, schema, [sql`c0`, sql`count(*)`, sql`count(*) FILTER (c2)`], sql`GROUP BY c0`),
    );
    for (const [fileIndex, rows, deleted] of perFile.map((row) => row.map(Number))) {
      const file = edits.files[fileIndex];
      deletedByFile.set(file, (deletedByFile.get(file) ?? 0) + deleted);
      counts[index].deleted += deleted;
      counts[index].updated += rows - deleted;
    }
  }
  return { counts, deletedByFile };
}

/** Joins the stored rows (alias `kept`) with their edits (alias `edit`). */
class EditedRows {
  private readonly schema: Schema;
  private readonly places: Map<AddFile, number>;

  constructor(
    private readonly job: Job,
    private readonly table: Table,
    private readonly target: Target,
    private readonly edits: Edits,
    private readonly hasDeletes: boolean,
  ) {
    this.schema = schemaOf(target.metadata);
    this.places = new Map(edits.files.map((file, index) => [file, index]));
  }

  /** The rows that the files hold after the edits, with their row ids. An updated row gets a new commit version. */
  async remaining(files: readonly AddFile[]): Promise<Relation> {
    const ids = rowIdColumns(this.target);
    const [id, version] = [0, 1].map((offset) => sql`kept.${column(this.schema.length + offset)}`);
    const values = ids.length === 0 ? [] : [id, sql`CASE WHEN edit.c0 IS NULL THEN ${version} END`];
    const from = await this.joined(files, sql`LEFT JOIN`);
    return this.updated(this.hasDeletes ? sql`${from} WHERE edit.c2 IS NOT TRUE` : from, ids, values);
  }

  /** Builds the change feed's rows: each edited row as it was, and each updated row as it will be. */
  async images(files: readonly AddFile[]): Promise<Relation[]> {
    const from = await this.joined(files, sql`JOIN`);
    const old = this.schema.map((_, index) => sql`kept.${column(index)}`);
    const before = sql`SELECT ${old}, CASE WHEN edit.c2 THEN 'delete' ELSE 'update_preimage' END FROM ${from}`;
    const images = [{ schema: [...this.schema, CHANGE_TYPE], sql: before }];
    if (this.edits.columns.length === 0) return images;
    return [...images, await this.updated(sql`${from} WHERE NOT edit.c2`, [CHANGE_TYPE], [text('update_postimage')])];
  }

  private async joined(files: readonly AddFile[], join: DuckSql): Promise<DuckSql> {
    const { job, table, target, edits } = this;
    const stored = await scanFiles(job, table, target, files, { rowIds: true, positions: true });
    const [file, row] = [2, 1].map((back) => sql`kept.${column(stored.schema.length - back)}`);
    const all = unionAll(editSchema(this.schema, edits.columns), edits.parts);
    const places = files.map((each) => sql`${this.places.get(each) ?? -1}`);
    const own = sql`SELECT *, list_position([${places}], c0) - 1 AS file FROM ${aliased(all, sql`edits`)} WHERE c0 IN (${places})`;
    // A second join key makes the rewrite a tenth slower, so it is left out for a single file.
    const sameFile = files.length > 1 ? sql` AND edit.file = ${file}` : sql``;
    return sql`${aliased(stored, sql`kept`)} ${join} (${own}) AS edit ON edit.c1 = ${row}${sameFile}`;
  }

  /** The rows with their new values. A generated column that no update sets is left for `complete` to compute. */
  private updated(from: DuckSql, trailing: Schema, more: readonly DuckSql[]): Promise<Relation> {
    const columns = this.schema.flatMap((each, index) => {
      const place = this.edits.columns.indexOf(index);
      const old = sql`kept.${column(index)}`;
      if (place < 0) return generationOf(each) === undefined ? [{ each, value: old }] : [];
      return [{ each, value: sql`CASE WHEN edit.c0 IS NULL THEN ${old} ELSE edit.${column(place + 3)} END` }];
    });
    const values = [...columns.map(({ value }) => value), ...more].map((value, i) => sql`${value} AS r${i}`);
    const rows = { schema: [...columns.map(({ each }) => each), ...trailing], sql: sql`SELECT ${values} FROM ${from}` };
    return completeRows(this.target.metadata, rows, { trailing: trailing.length, lenient: false, copied: true });
  }
}

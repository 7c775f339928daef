import { SiltError } from '../core/errors.js';
import { field, LONG, TIMESTAMP, type Schema } from '../core/types.js';
import { decodePath, type RemoveFile } from '../delta/actions.js';
import { mappingMode, physicalSchema } from '../delta/column-mapping.js';
import { isActive, type TableLayout } from '../delta/features.js';
import type { Commit } from '../delta/history.js';
import { partitionColumnsOf } from '../delta/partitions.js';
import { schemaOf } from '../delta/schema.js';
import type { Job } from '../engine/job.js';
import { aliased, column, sql, text, type Relation } from '../relation/relation.js';
import { columnsOf, project } from '../relation/select.js';
import { unionAll } from '../relation/union.js';
import { mergeSchemas } from './evolution.js';
import { lookUp, scanFiles, type DataFile } from './scan.js';
import { CHANGE_TYPE } from './stage.js';
import type { Table } from './table.js';

/** The columns that follow a table's own in its change feed. */
export const CHANGE_COLUMNS: Schema = [
  CHANGE_TYPE,
  field('_commit_version', LONG),
  field('_commit_timestamp', TIMESTAMP),
];

/** A file whose rows a commit inserted or deleted, or a file of change data. */
interface ChangedFile {
  readonly commit: Commit;
  readonly file: DataFile;
  /** The same file under another deletion vector. The rows that are live in both did not change. */
  readonly except?: DataFile;
}

/** Reads the change feed of a range of versions, under the last one's schema. `to` defaults to the newest version. */
export async function readChanges(job: Job, table: Table, range: { from: number; to?: number }): Promise<Relation> {
  const { from, to = Infinity } = range;
  if (to < from) {
    const message = `The change feed cannot end at ${to}, before its start at ${from}`;
    throw new SiltError('invalid', 'DELTA_INVALID_CDC_RANGE', message);
  }
  const first = await table.snapshot({ version: from });
  const last = await table.snapshot({ version: Math.min(to, (await table.snapshot()).version) });
  assertFeed(table, from, first, last);
  const commits: Commit[] = [];
  let layout: TableLayout = first;
  for await (const commit of table.log.commits(from, last.version)) {
    const { metadata = layout.metadata, protocol = layout.protocol } = commit;
    if (commit.metadata) assertFeed(table, commit.version, { metadata, protocol }, last);
    layout = { metadata, protocol };
    commits.push(commit);
  }
  return changesOf(job, table, last, commits);
}

/** Fails unless the table recorded changes under `layout`, in files that can be read under `reader`. */
export function assertFeed(table: Table, version: number, layout: TableLayout, reader: TableLayout): void {
  if (!isActive(layout, 'changeDataFeed')) {
    const message = `${table.name} did not record its changes at version ${version}: delta.enableChangeDataFeed was not true`;
    throw new SiltError('invalid', 'DELTA_MISSING_CHANGE_DATA', message);
  }
  if (!isReadableAs(layout, reader)) {
    const message = `The changes of ${table.name} at version ${version} cannot be read under its later schema or partitions. Read up to that change, and from it on, separately`;
    throw new SiltError('invalid', 'DELTA_CHANGE_DATA_FEED_INCOMPATIBLE_SCHEMA_CHANGE', message);
  }
}

/** Whether files of one layout lose nothing when they are read under another. */
export function isReadableAs(written: TableLayout, reader: TableLayout): boolean {
  const keys = (layout: TableLayout): string => JSON.stringify(partitionColumnsOf(layout).map(({ key }) => key));
  const [before, after] = [written, reader].map((each) => physicalSchema(schemaOf(each.metadata), mappingMode(each)));
  try {
    return (
      keys(written) === keys(reader) && mergeSchemas(after, before, { table: '', add: false, widen: false }) === after
    );
  } catch {
    return false;
  }
}

/** Reads the rows that the commits changed. They have the columns of `layout`, followed by `CHANGE_COLUMNS`. */
export async function changesOf(
  job: Job,
  table: Table,
  layout: TableLayout,
  commits: readonly Commit[],
): Promise<Relation> {
  const [recorded, inserts, deletes]: ChangedFile[][] = [[], [], []];
  for (const commit of commits) {
    for (const file of commit.cdc) recorded.push({ commit, file });
    if (commit.cdc.length > 0) continue;
    const added = byPath(commit.adds.filter((file) => file.dataChange));
    const removed = byPath(await removedFiles(table, layout, commit));
    for (const [path, file] of added) inserts.push({ commit, file, except: removed.get(path) });
    for (const [path, file] of removed) deletes.push({ commit, file, except: added.get(path) });
  }
  const parts = [await read(job, table, layout, recorded)];
  for (const [type, changed] of Object.entries({ delete: deletes, insert: inserts })) {
    const whole = changed.filter(({ except }) => !except);
    const partial = changed.filter(({ except }) => except);
    for (const some of [whole, partial]) parts.push(await read(job, table, layout, some, type));
  }
  const present = parts.filter((part) => part !== undefined);
  return unionAll([...schemaOf(layout.metadata), ...CHANGE_COLUMNS], present);
}

function byPath(files: readonly DataFile[]): Map<string, DataFile> {
  return new Map(files.map((file) => [decodePath(file.path), file]));
}

/** The files that a commit removed. Partition values that an old writer left out come from the previous version. */
async function removedFiles(table: Table, layout: TableLayout, commit: Commit): Promise<DataFile[]> {
  const removes = commit.removes.filter((file) => file.dataChange);
  const lacks = (file: RemoveFile): boolean => !file.partitionValues && layout.metadata.partitionColumns.length > 0;
  const before = removes.some(lacks) ? byPath((await table.log.at(commit.version - 1)).files()) : undefined;
  return removes.map((file) => ({
    ...file,
    partitionValues: file.partitionValues ?? before?.get(decodePath(file.path))?.partitionValues ?? {},
  }));
}

/** Reads files of which all or none have `except`. Without a change `type`, they are change data, which stores it. */
async function read(
  job: Job,
  table: Table,
  layout: TableLayout,
  changed: readonly ChangedFile[],
  type?: string,
): Promise<Relation | undefined> {
  if (changed.length === 0) return undefined;
  const own = schemaOf(layout.metadata);
  const stored = type ? [] : [CHANGE_TYPE];
  const scanOf = (files: DataFile[]): Promise<Relation> =>
    scanFiles(job, table, layout, files, { stored, positions: true });
  const rows = await scanOf(changed.map(({ file }) => file));
  const [file, row] = [2, 1].map((fromEnd) => column(rows.schema.length - fromEnd));
  const others = changed.flatMap(({ except }) => except ?? []);
  const except =
    others.length > 0 ? sql`ANTI JOIN ${aliased(await scanOf(others), sql`o`)} USING (${file}, ${row})` : sql``;
  const versions = changed.map(({ commit }) => BigInt(commit.version));
  const times = changed.map(({ commit }) => BigInt(commit.timestamp) * 1000n);
  const columns = [
    ...columnsOf(own.length).map((name) => sql`t.${name}`),
    type ? text(type) : sql`t.${column(own.length)}`,
    lookUp(LONG, versions, sql`t.${file}`),
    lookUp(TIMESTAMP, times, sql`t.${file}`),
  ];
  return project(rows, [...own, ...CHANGE_COLUMNS], columns, except);
}

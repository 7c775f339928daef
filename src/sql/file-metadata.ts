/** Builds `_metadata`, the hidden column that says which file a row is from. */
import * as t from '../core/types.js';
import { type Value, valueToJson } from '../core/values.js';
import type { AddFile } from '../delta/actions.js';
import { fileLocation } from '../delta/paths.js';
import type { Snapshot } from '../delta/snapshot.js';
import type { Source } from '../dialect/translate.js';
import { column, type DuckSql, duckType, sql, text } from '../relation/relation.js';
import { columnsOf, project } from '../relation/select.js';
import { scan } from '../table/scan.js';
import type { Table } from '../table/table.js';
import type { Run } from './run.js';

export const METADATA = t.field(
  '_metadata',
  t.structOf([
    t.field('file_path', t.STRING),
    t.field('file_name', t.STRING),
    t.field('file_size', t.LONG),
    t.field('file_modification_time', t.TIMESTAMP),
  ]),
);

/** The rows of some of a table's files, followed by METADATA. */
export async function scanWithMetadata(
  { job, lake }: Run,
  table: Table,
  snapshot: Snapshot,
  files: readonly AddFile[],
): Promise<Source> {
  const rows = await scan(job, table, snapshot, { files, positions: true });
  const about = files.map(({ path, size, modificationTime }) => {
    const shown = lake.display(fileLocation(table.location, path));
    return [shown, shown.slice(shown.lastIndexOf('/') + 1), BigInt(size), BigInt(modificationTime) * 1000n];
  });
  const count = snapshot.schema.length;
  const values = [...columnsOf(count), byFile(METADATA.type, about, column(count))];
  return { ...project(rows, [...snapshot.schema, METADATA], values), hidden: 1 };
}

/** Builds SQL for `values[index]`, counting from 0. The values travel as one JSON text, so they may be nested. */
export function byFile(type: t.DataType, values: Value[], index: DuckSql): DuckSql {
  const list = t.arrayOf(type);
  return sql`CAST(CAST(${text(valueToJson(list, values))} AS JSON) AS ${duckType(list)})[${index} + 1]`;
}

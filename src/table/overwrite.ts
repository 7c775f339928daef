/** Works out which files a partial overwrite removes, for `replaceWhere` and for dynamic partition overwrite. */
import { field, INTEGER } from '../core/types.js';
import type { AddFile, CdcFile } from '../delta/actions.js';
import type { Reads } from '../delta/commit.js';
import { isActive } from '../delta/features.js';
import { partitionColumnsOf, partitionId, partitionValue } from '../delta/partitions.js';
import type { Predicate } from '../delta/predicate.js';
import { schemaOf } from '../delta/schema.js';
import type { Snapshot } from '../delta/snapshot.js';
import { skippingFilter } from '../dialect/translate.js';
import type { Job } from '../engine/job.js';
import { aliased, column, sql, text, type DuckSql, type Relation } from '../relation/relation.js';
import { where, withColumns } from '../relation/select.js';
import { unionAll } from '../relation/union.js';
import { conditionSql, type Condition } from './condition.js';
import { rowIdColumns, scanFiles } from './scan.js';
import { CHANGE_TYPE, discardFiles, stageChanges, type Staged } from './stage.js';
import { copyToFiles } from './staging/copy.js';
import type { Rule } from './staging/rules.js';
import type { Table } from './table.js';
import type { Target } from './target.js';

export interface Replacement {
  readonly removed: readonly AddFile[];
  readonly reads?: Reads;
  /** New files that hold the rows of `removed` that are not overwritten. */
  readonly copies?: readonly AddFile[];
  readonly cdc?: readonly CdcFile[];
}

/** Replaces every partition that the new files have rows for. */
export function replacePartitions(base: Snapshot, { adds }: Staged): Replacement {
  const columns = partitionColumnsOf(base);
  const written = new Map(adds.map(({ partitionValues }) => [partitionId(columns, partitionValues), partitionValues]));
  const removed = base.files().filter((file) => written.has(partitionId(columns, file.partitionValues)));
  const partitions = [...written.values()].map((values): Predicate => ({
    kind: 'and',
    operands: columns.map((each): Predicate => {
      const [column, value] = [[each.name], partitionValue(each, values)];
      return value === null
        ? { kind: 'isNull', column }
        : { kind: 'in', column, literals: [{ type: each.type, value }] };
    }),
  }));
  return { removed, reads: { files: removed, predicate: { kind: 'or', operands: partitions } } };
}

/** New rows must meet the condition themselves, or running the write again would not replace them. */
export function replaceWhereRule(target: Target, condition: Condition): Rule {
  const holds = conditionSql(condition, schemaOf(target.metadata));
  return { code: 'DELTA_REPLACE_WHERE_MISMATCH', reason: `it does not meet replaceWhere (${condition.text})`, holds };
}

/** Replaces the rows that meet a condition. A file that also holds other rows is rewritten with only those. */
export async function replaceWhere(
  job: Job,
  table: Table,
  base: Snapshot,
  { target, adds }: Staged,
  condition: Condition,
): Promise<Replacement> {
  const schema = schemaOf(target.metadata);
  const matches = conditionSql(condition, schema);
  const predicate = skippingFilter(condition.expr, condition);
  const files = base.files(predicate);
  const candidates = await scanFiles(job, table, target, files, { positions: true });
  const touched = (await job.collect({
    schema: [field('file', INTEGER), field('mixed', INTEGER)],
    sql: sql`SELECT ${column(schema.length)}, CAST(NOT bool_and(${matches}) AS INTEGER)
      FROM ${aliased(candidates, sql`t`)} GROUP BY 1 HAVING bool_or(${matches})`,
  })) as [number, number][];
  const removed = touched.map(([index]) => files[index]);
  const mixed = touched.filter(([, isMixed]) => isMixed).map(([index]) => files[index]);
  const reads = { files, predicate };
  // If only whole files are replaced, readers derive the change feed from the added and removed files.
  if (mixed.length === 0) return { removed, reads };

  const rows = await scanFiles(job, table, target, mixed, { rowIds: true });
  const kept = where(rows, sql`NOT ${matches}`);
  const copies = await copyToFiles(job, table, target, kept, { extra: rowIdColumns(target) });
  if (!isActive(target, 'changeDataFeed')) return { removed, reads, copies };
  const changed = async (some: readonly AddFile[], type: string, holds: DuckSql): Promise<Relation> =>
    withColumns(await scanFiles(job, table, target, some), [CHANGE_TYPE], [text(type)], sql`WHERE ${holds}`);
  try {
    const changes = [await changed(removed, 'delete', matches), await changed(adds, 'insert', sql`true`)];
    const cdc = await stageChanges(job, table, target, unionAll(changes[0].schema, changes));
    return { removed, reads, copies, cdc };
  } catch (error) {
    await discardFiles(table, copies);
    throw error;
  }
}

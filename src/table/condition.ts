import { SiltError } from '../core/errors.js';
import { BOOLEAN, field, INTEGER, sameName, type Schema } from '../core/types.js';
import type { AddFile } from '../delta/actions.js';
import { partitionColumnsOf, partitionValue } from '../delta/partitions.js';
import type { Snapshot } from '../delta/snapshot.js';
import type { Expr } from '../dialect/ast.js';
import { translateExpression, type TranslateOptions } from '../dialect/translate.js';
import { descendants } from '../dialect/tree.js';
import type { Job } from '../engine/job.js';
import { column, sql, type DuckSql } from '../relation/relation.js';
import { project } from '../relation/select.js';

/** A user's condition on a table's rows, with the parameters and the time that it may refer to. */
export interface Condition extends TranslateOptions {
  readonly expr: Expr;
  /** The condition as the user wrote it, for messages and the history. */
  readonly text: string;
}

/** Translates a condition to SQL over the columns c0, c1, … of `schema`. The result is never null. */
export function conditionSql(condition: Condition, schema: Schema): DuckSql {
  const columns = schema.map((each, index) => ({ ...each, sql: column(index) }));
  const { sql: value, type } = translateExpression(condition.expr, columns, condition);
  if (type.kind !== BOOLEAN.kind && type.kind !== 'void') {
    throw new SiltError('invalid', 'DATATYPE_MISMATCH', `The condition ${condition.text} is not of type BOOLEAN`);
  }
  return sql`(${value} IS TRUE)`;
}

/** The files of the partitions for which a condition holds. The condition may name only partition columns. */
export async function filesInPartitions(job: Job, snapshot: Snapshot, condition: Condition): Promise<AddFile[]> {
  const partitions = partitionColumnsOf(snapshot);
  const names = descendants(condition.expr).flatMap((each) => (each.kind === 'name' ? each.parts[0] : []));
  const other = snapshot.schema.find(
    ({ name }) => names.some((each) => sameName(each, name)) && !partitions.some((each) => each.name === name),
  );
  if (other) {
    const message = `The condition may name only partition columns, and ${other.name} is not one`;
    throw new SiltError('invalid', 'DELTA_NON_PARTITION_COLUMN_REFERENCE', message);
  }
  const holds = conditionSql(condition, partitions);
  const files = snapshot.files();
  const index = field('index', INTEGER);
  const rows = files.map((file, i) => [...partitions.map((each) => partitionValue(each, file.partitionValues)), i]);
  const values = await job.load([...partitions, index], [rows]);
  const chosen = project(values, [index], [column(partitions.length)], sql`WHERE ${holds} ORDER BY 1`);
  return (await job.collect(chosen)).map(([i]) => files[i as number]);
}

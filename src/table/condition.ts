import { SiltError } from '../core/errors.js';
import { BOOLEAN, field, INTEGER, sameName, type Schema } from '../core/types.js';
import type { AddFile } from '../delta/actions.js';
import { partitionColumnsOf, partitionValue } from '../delta/partitions.js';
import type { Snapshot } from '../delta/snapshot.js';
import type { Expr } from '../dialect/ast.js';
import { translateExpression, type TranslateOptions } from '../dialect/translate.js';
import { descendants } from '../dialect/tree.js';
import type { Job } from '../engine/job.js';
import { aliased, column, sql, type DuckSql } from '../relation/relation.js';

/** A user's condition on a table's rows, with the parameters and the time that it may refer to. */
export interface Condition extends TranslateOptions {
  readonly expr: Expr;
  /** As it was written, for messages and the history. */
  readonly text: string;
}

/** The condition over columns c0, c1, … of `schema`; never null. */
export function conditionSql(condition: Condition, schema: Schema): DuckSql {
  const columns = schema.map((each, index) => ({ ...each, sql: column(index) }));
  const { sql: value, type } = translateExpression(condition.expr, columns, condition);
  if (type.kind !== BOOLEAN.kind && type.kind !== 'void') {
    throw new SiltError('invalid', 'DATATYPE_MISMATCH', `The condition ${condition.text} is not of type BOOLEAN`);
  }
  return sql`(${value} IS TRUE)`;
}

/** The files of the partitions for which a condition holds. It may name no other column. */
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
  const query = sql`SELECT ${column(partitions.length)} FROM ${aliased(values, sql`t`)} WHERE ${holds} ORDER BY 1`;
  return (await job.collect({ schema: [index], sql: query })).map(([i]) => files[i as number]);
}

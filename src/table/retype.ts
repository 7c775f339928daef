import { typeName } from '../core/ddl.js';
import { SiltError } from '../core/errors.js';
import { BOOLEAN, field, isIntegral, isNumeric, sameType, structOf, VOID } from '../core/types.js';
import type { DataType, Schema } from '../core/types.js';
import { isWidening, leafPairs, mapLeaves, type LeafPair, type Step } from '../core/widening.js';
import { removalOf, totalSize } from '../delta/actions.js';
import { assertRemovable, type CommitOutcome } from '../delta/commit.js';
import { assertWritable } from '../delta/features.js';
import { changeLayout } from '../delta/metadata.js';
import type { Snapshot } from '../delta/snapshot.js';
import { castSql } from '../dialect/semantics/cast.js';
import { filterList } from '../dialect/semantics/emit.js';
import type { Job } from '../engine/job.js';
import { fieldAt, sql, type DuckSql, type Relation } from '../relation/relation.js';
import { columnsOf, project } from '../relation/select.js';
import { commitStaged } from './commit.js';
import { storableSchema } from './evolution.js';
import { rowIdColumns, scan } from './scan.js';
import { stage } from './stage.js';
import type { Table } from './table.js';
import { layoutChanges, targetOf } from './target.js';

/** A condition that holds if the value would not survive a change of type. */
type LossTest = (value: DuckSql) => DuckSql;

/** A change of type at one leaf of the schema. */
interface Change extends LeafPair {
  readonly to: DataType;
  /** Absent if the new type holds every value of the old. */
  readonly loses?: LossTest;
  /** True if no cast leads to the new type, so that the change is possible only while every value is null. */
  readonly onlyNulls?: boolean;
}

/**
 * Rewrites a table in one commit, giving its columns the types that they have in `wanted`, unless those are narrower.
 * A number can become another number, a date a timestamp, anything a STRING, and a column of nulls anything. If a value
 * would change, it fails with LOSSY and names the column in `details.path`. Returns undefined if no type changes.
 */
export async function retype(
  job: Job,
  table: Table,
  base: Snapshot,
  wanted: Schema,
): Promise<CommitOutcome | undefined> {
  const changes = leafPairs(structOf(base.schema), structOf(wanted)).flatMap((pair) => changeOf(pair) ?? []);
  if (changes.length === 0) return undefined;
  assertWritable(base.protocol, table.name);
  const files = base.files();
  if (files.length > 0) assertRemovable(base, table.name);
  const target = targetOf(base, changeLayout(base, { schema: mapLeaves(base.schema, wanted, newType) }));
  const rows = await scan(job, table, base, { rowIds: true });
  for (const change of changes) await assertLossless(job, table, rows, change);
  // Reading a leaf as VOID makes staging write nulls for it without a cast.
  const source = mapLeaves(base.schema, wanted, (pair) => (changeOf(pair)?.onlyNulls ? VOID : pair.from));
  const read = { schema: [...source, ...rowIdColumns(base)], sql: rows.sql };
  const staged = await stage(job, table, target, [read], { copied: true, rowIds: true });
  const now = table.context.clock.now();
  return commitStaged(table, {
    base,
    operation: 'WRITE',
    parameters: { mode: 'Overwrite', partitionBy: base.partitionColumns, retyped: changes.map(describe) },
    metrics: { numFiles: staged.adds.length, numOutputRows: staged.rows, numOutputBytes: totalSize(staged.adds) },
    ...layoutChanges(target),
    adds: staged.adds,
    removes: files.map((file) => removalOf(file, now)),
    reads: { files },
    keepsRowIds: true,
  });
}

function changeOf({ from, to, steps }: LeafPair): Change | undefined {
  if (!to || to.kind === 'void' || sameType(from, to) || isWidening(to, from)) return undefined;
  const change = { from, to, steps };
  if (to.kind === 'string' || isWidening(from, to) || (from.kind === 'date' && to.kind === 'timestamp')) return change;
  if (!isNumeric(from) || !isNumeric(to))
    return { ...change, onlyNulls: true, loses: (value) => sql`${value} IS NOT NULL` };
  const convert = (value: DuckSql, a: DataType, b: DataType): DuckSql => castSql(value, a, b, { orNull: true });
  // Spark's cast would take 2^63 back to the largest BIGINT, and so hide that it was rounded.
  const back = (value: DuckSql): DuckSql =>
    isIntegral(from) ? sql`TRY_CAST(${value} AS HUGEINT)` : convert(value, to, from);
  return { ...change, loses: (value) => sql`${back(convert(value, from, to))} IS DISTINCT FROM ${value}` };
}

function newType(pair: LeafPair): DataType {
  const change = changeOf(pair);
  return change ? storableSchema([field('', change.to)])[0].type : pair.from;
}

function pathOf({ steps }: Change): string[] {
  return steps.flatMap((step) => (step === 'element' ? [] : step.name));
}

function describe(change: Change): string {
  return `${pathOf(change).join('.')} from ${typeName(change.from)} to ${typeName(change.to)}`;
}

async function assertLossless(job: Job, table: Table, rows: Relation, change: Change): Promise<void> {
  if (!change.loses) return;
  const loses = losesAt(sql`struct_pack(${columnsOf(rows.schema.length)})`, change.steps, change.loses);
  const found = await job.collect(project(rows, [field('found', BOOLEAN)], [sql`true`], sql`WHERE ${loses} LIMIT 1`));
  if (found.length === 0) return;
  const message = `Cannot change ${describe(change)} in ${table.name}: some of its values would change`;
  throw new SiltError('conflict', 'LOSSY', message, { details: { path: pathOf(change) } });
}

/** Applies the test to the leaf that the steps lead to. In an array, one element that fails the test is enough. */
function losesAt(value: DuckSql, [step, ...rest]: readonly Step[], loses: LossTest): DuckSql {
  if (!step) return loses(value);
  if (step !== 'element') return losesAt(fieldAt(value, step.index), rest, loses);
  return sql`len(${filterList(value, (element) => losesAt(element, rest, loses))}) > 0`;
}

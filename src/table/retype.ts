import { typeName } from '../core/ddl.js';
import { SiltError } from '../core/errors.js';
import { BOOLEAN, field, findField, isIntegral, isNumeric, sameType, structOf, VOID } from '../core/types.js';
import type { DataType, Schema } from '../core/types.js';
import { removalOf, totalSize } from '../delta/actions.js';
import { assertRemovable, type CommitOutcome } from '../delta/commit.js';
import { assertWritable } from '../delta/features.js';
import { changeLayout } from '../delta/metadata.js';
import type { Snapshot } from '../delta/snapshot.js';
import { castSql } from '../dialect/semantics/cast.js';
import { fieldAt, filterList } from '../dialect/semantics/emit.js';
import type { Job } from '../engine/job.js';
import { aliased, column, sql, type DuckSql, type Relation } from '../relation/relation.js';
import { isWidening, storableSchema } from './evolution.js';
import { rowIdColumns, scan } from './scan.js';
import { discardFiles, stage } from './stage.js';
import type { Table } from './table.js';
import { layoutChanges, targetOf } from './target.js';

/** A place in a column whose type changes. */
interface Change {
  readonly path: readonly string[];
  readonly from: DataType;
  readonly to: DataType;
  /** True for a row in which something would change. */
  readonly loses?: (value: DuckSql) => DuckSql;
}

interface Widened {
  readonly type: DataType;
  /** The old type, with VOID where only nulls can be kept. */
  readonly source: DataType;
  readonly changes: Change[];
}

/**
 * Rewrites a table in one commit, giving its columns the types that they have in `wanted`, unless those are narrower.
 * Numbers can become other numbers, dates timestamps, anything STRING, and a column of nulls anything. Fails with LOSSY,
 * whose `details.path` is the column, if a value would change. Returns undefined if there is nothing to do.
 */
export async function retype(
  job: Job,
  table: Table,
  base: Snapshot,
  wanted: Schema,
  { filePrefix }: { filePrefix?: string } = {},
): Promise<CommitOutcome | undefined> {
  const { type, source, changes } = widen(structOf(base.schema), structOf(wanted), []);
  if (changes.length === 0 || type.kind !== 'struct' || source.kind !== 'struct') return undefined;
  assertWritable(base.protocol, table.name);
  const files = base.files();
  if (files.length > 0) assertRemovable(base, table.name);
  const target = targetOf(base, changeLayout(base, { schema: type.fields }));
  const rows = await scan(job, table, base, { rowIds: true });
  for (const change of changes) await assertLossless(job, table, rows, change);
  const read = { schema: [...source.fields, ...rowIdColumns(base)], sql: rows.sql };
  const staged = await stage(job, table, target, [read], { filePrefix, copied: true, rowIds: true });
  const now = table.context.clock.now();
  const outcome = await table.log.commit({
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
  if (outcome.kind === 'conflict') await discardFiles(table, staged.adds);
  return outcome;
}

function describe({ path, from, to }: Change): string {
  return `${path.join('.')} from ${typeName(from)} to ${typeName(to)}`;
}

async function assertLossless(job: Job, table: Table, rows: Relation, change: Change): Promise<void> {
  if (!change.loses) return;
  const row = sql`struct_pack(${rows.schema.map((_, index) => column(index))})`;
  const found = await job.collect({
    schema: [field('found', BOOLEAN)],
    sql: sql`SELECT true FROM ${aliased(rows, sql`t`)} WHERE ${change.loses(row)} LIMIT 1`,
  });
  if (found.length === 0) return;
  const message = `Cannot change ${describe(change)} in ${table.name}: some of its values would change`;
  throw new SiltError('conflict', 'LOSSY', message, { details: { path: change.path } });
}

function widen(from: DataType, to: DataType, path: readonly string[]): Widened {
  const via = (changes: Change[], reach: (value: DuckSql, loses: (inner: DuckSql) => DuckSql) => DuckSql): Change[] =>
    changes.map(({ loses, ...change }) => ({ ...change, loses: loses && ((value) => reach(value, loses)) }));
  if (from.kind === 'struct' && to.kind === 'struct') {
    const parts = from.fields.map(({ name, type }) =>
      widen(type, findField(to.fields, name)?.type ?? type, [...path, name]),
    );
    return {
      type: structOf(from.fields.map((each, i) => ({ ...each, type: parts[i].type }))),
      source: structOf(from.fields.map((each, i) => ({ ...each, type: parts[i].source }))),
      changes: parts.flatMap(({ changes }, i) => via(changes, (value, loses) => loses(fieldAt(value, i)))),
    };
  }
  if (from.kind === 'array' && to.kind === 'array') {
    const { type, source, changes } = widen(from.element, to.element, path);
    const inAny = via(changes, (value, loses) => sql`len(${filterList(value, (element) => loses(element))}) > 0`);
    return { type: { ...from, element: type }, source: { ...from, element: source }, changes: inAny };
  }
  if (to.kind === 'void' || sameType(from, to) || isWidening(to, from))
    return { type: from, source: from, changes: [] };
  const changed = (loses?: Change['loses']): Widened => ({
    type: to,
    source: from,
    changes: [{ path, from, to, loses }],
  });
  if (to.kind === 'string' || isWidening(from, to) || (from.kind === 'date' && to.kind === 'timestamp'))
    return changed();
  if (isNumeric(from) && isNumeric(to)) {
    const convert = (value: DuckSql, a: DataType, b: DataType): DuckSql => castSql(value, a, b, { orNull: true });
    // Spark's cast would take 2^63 back to the largest BIGINT, and so hide that it was rounded.
    const back = (value: DuckSql): DuckSql =>
      isIntegral(from) ? sql`TRY_CAST(${value} AS HUGEINT)` : convert(value, to, from);
    return changed((value) => sql`${back(convert(value, from, to))} IS DISTINCT FROM ${value}`);
  }
  const [{ type }] = storableSchema([field('', to)]);
  return { ...changed((value) => sql`${value} IS NOT NULL`), type, source: VOID };
}

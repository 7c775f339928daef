/** ALTER TABLE's changes to columns. None of them rewrites a file. */
import { quoteName, typeName } from '../../core/ddl.js';
import { codeOf, SiltError } from '../../core/errors.js';
import { sameName, sameType, type Field } from '../../core/types.js';
import { isWidening } from '../../core/widening.js';
import { mappingMode } from '../../delta/column-mapping.js';
import { isActive } from '../../delta/features.js';
import { isUnder, leafColumns, namedStatsColumns } from '../../delta/stats.js';
import { formatSchema } from '../../delta/schema.js';
import type { Snapshot } from '../../delta/snapshot.js';
import { parseExpression } from '../../dialect/parser.js';
import type { Placement, TableChange } from '../../dialect/statements/ast.js';
import { DECLARED_TYPE } from '../../dialect/statements/parts.js';
import { descendants } from '../../dialect/tree.js';
import { generationOf, isFilledIn, maxLengthOf } from '../columns.js';
import { mergeSchemas } from '../evolution.js';
import type { Alteration } from './alter.js';
import { editFields, fieldAtPath, placeField, replaceField } from './schema-edits.js';

type ChangeOf<Kind extends TableChange['kind']> = Extract<TableChange, { kind: Kind }>;

export function addColumns(base: Snapshot, { columns }: ChangeOf<'add-columns'>): Alteration {
  let { schema } = base;
  for (const { parent, field, placement } of columns) {
    if (!field.nullable || isFilledIn(field)) {
      throw refusal(
        `The rows that are there have no value for ${field.name}, so it cannot be NOT NULL, generated or have a default`,
      );
    }
    schema = editFields(schema, parent, (fields) => placeField(fields, field, placement));
  }
  const described = columns.map(({ parent, field, placement }) => ({
    column: asJson([...parent, field.name], field),
    position: placementText(placement),
  }));
  return { operation: 'ADD COLUMNS', parameters: { columns: described }, change: { schema } };
}

export function dropColumns(base: Snapshot, { columns, ifExists }: ChangeOf<'drop-columns'>): Alteration {
  needMapping(base, 'Dropping a column');
  let { schema } = base;
  for (const path of columns) {
    assertUnused(base, path);
    const isKey = (key: readonly string[]): boolean => overlap(key, path);
    const clustering = leafColumns(base).filter(({ physicalPath }) =>
      base.clusteringColumns.some((key) => key.join() === physicalPath.join()),
    );
    if (base.partitionColumns.some((name) => isKey([name])) || clustering.some((leaf) => isKey(leaf.path))) {
      throw refusal(`The table is partitioned or clustered by ${path.join('.')}, so that column cannot be dropped`);
    }
    try {
      schema = replaceField(schema, path);
    } catch (error) {
      if (!ifExists || codeOf(error) !== 'UNRESOLVED_COLUMN') throw error;
    }
  }
  const parameters = { columns: columns.map((path) => path.join('.')) };
  const properties = statsProperty(base, (named) =>
    named.filter((each) => !columns.some((path) => isUnder(path, each))),
  );
  return { operation: 'DROP COLUMNS', parameters, change: { schema, properties } };
}

export function renameColumn(base: Snapshot, { column, to }: ChangeOf<'rename-column'>): Alteration {
  needMapping(base, 'Renaming a column');
  assertUnused(base, column);
  const schema = replaceField(base.schema, column, { ...fieldAtPath(base.schema, column), name: to });
  const partitionBy = base.partitionColumns.map((name) => (overlap([name], column) ? to : name));
  const parameters = { oldColumnPath: column.join('.'), newColumnPath: [...column.slice(0, -1), to].join('.') };
  const properties = statsProperty(base, (named) =>
    named.map((each) => (isUnder(column, each) ? each.with(column.length - 1, to) : each)),
  );
  return { operation: 'RENAME COLUMN', parameters, change: { schema, partitionBy, properties } };
}

/** Applies a drop or a rename to `delta.dataSkippingStatsColumns`, where Spark refuses a missing column. */
function statsProperty(base: Snapshot, edit: (named: string[][]) => string[][]): Record<string, string | null> {
  const named = namedStatsColumns(base);
  if (!named) return {};
  const list = edit(named).map((path) => path.map(quoteName).join('.'));
  return { 'delta.dataSkippingStatsColumns': list.join(',') || null };
}

function quoted(name: string): string {
  return `\`${name.replaceAll('`', '``')}\``;
}

export function alterColumn(base: Snapshot, change: ChangeOf<'alter-column'>): Alteration {
  const { column, type, comment, placement } = change;
  const before = fieldAtPath(base.schema, column);
  let field = { ...before, nullable: change.nullable ?? before.nullable };
  if (comment !== undefined) field = { ...field, metadata: { ...field.metadata, comment } };
  if (type && !sameType(type, before.type)) {
    assertUnused(base, column);
    if (!isActive(base, 'typeWidening') || !isWidening(before.type, type)) {
      const what = `${column.join('.')} cannot change from ${typeName(before.type)} to ${typeName(type)}`;
      throw refusal(`${what}. With delta.enableTypeWidening a type can widen; otherwise use CREATE OR REPLACE TABLE`);
    }
    [field] = mergeSchemas([field], [{ ...field, type }], { table: 'the table', add: false, widen: true });
  }
  if (type?.kind === 'string') field = withMaxLength(field, change.maxLength);
  const name = column.map(quoted).join('.');
  return {
    operation: 'CHANGE COLUMN',
    parameters: { column: asJson(column, field), position: placementText(placement) },
    change: { schema: replaceField(base.schema, column, field, placement) },
    requirement:
      before.nullable && !field.nullable
        ? { condition: `${name} IS NOT NULL`, code: 'DELTA_NEW_NOT_NULL_VIOLATION' }
        : undefined,
  };
}

/** Existing rows are not checked, so a VARCHAR's length can only be raised or removed. */
function withMaxLength(field: Field, length: number | undefined): Field {
  if (length !== undefined && length < (maxLengthOf(field) ?? Infinity)) {
    throw refusal(`${field.name} may hold text of more than ${length} characters. Add a CHECK constraint instead`);
  }
  const { [DECLARED_TYPE]: _before, ...metadata } = field.metadata ?? {};
  return {
    ...field,
    metadata: length === undefined ? metadata : { ...metadata, [DECLARED_TYPE]: `varchar(${length})` },
  };
}

function needMapping(base: Snapshot, what: string): void {
  if (mappingMode(base) !== 'none') return;
  throw refusal(`${what} needs column mapping. First SET TBLPROPERTIES ('delta.columnMapping.mode' = 'name')`);
}

/** Whether one path is a prefix of the other. */
function overlap(a: readonly string[], b: readonly string[]): boolean {
  return a.slice(0, b.length).every((name, index) => sameName(name, b[index]));
}

/** Constraints and generated columns are stored as text, so changing a column that they name would break them. */
function assertUnused({ metadata, schema }: Snapshot, path: readonly string[]): void {
  const users = [
    ...Object.entries(metadata.configuration).filter(([key]) => /^delta\.constraints\./i.test(key)),
    ...schema.map((each) => [`the generated column ${each.name}`, generationOf(each)] as const),
  ];
  for (const [user, text] of users) {
    const names = text === undefined ? [] : descendants(parseExpression(text));
    if (!names.some((each) => each.kind === 'name' && overlap(each.parts, path))) continue;
    const message = `${path.join('.')} cannot change while ${user} (${text}) depends on it`;
    throw new SiltError('conflict', 'DELTA_CONSTRAINT_DEPENDENT_COLUMN_CHANGE', message);
  }
}

function asJson(path: readonly string[], field: Field): unknown {
  return (JSON.parse(formatSchema([{ ...field, name: path.join('.') }])) as { fields: unknown[] }).fields[0];
}

function placementText(placement: Placement | undefined): string | undefined {
  return placement && (placement === 'first' ? 'FIRST' : `AFTER ${placement.after}`);
}

function refusal(message: string): SiltError {
  return new SiltError('unsupported', 'UNSUPPORTED_TABLE_CHANGE', message);
}

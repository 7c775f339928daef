import { SiltError } from '../../core/errors.js';
import { findField, type Schema } from '../../core/types.js';
import type { Metadata } from '../../delta/actions.js';
import { formatSchema, schemaOf } from '../../delta/schema.js';
import { column, nullOf, sql, type DuckSql, type Relation } from '../../relation/relation.js';
import { project } from '../../relation/select.js';
import { defaultOf, generationOf, HIGH_WATER_MARK, identityOf } from '../columns.js';
import { assertKnown, conformField } from './conform.js';
import { asStored, generatedValue, translateStored } from './rules.js';

export interface Completion {
  /** How many columns at the end of the rows pass through as they are. */
  readonly trailing: number;
  /** Whether an expression that fails for a row gives null, which the table's rules then catch. */
  readonly lenient: boolean;
  /** Whether the rows come from the table, and so may bring their identity values. */
  readonly copied: boolean;
}

/** Rows under the table's schema: matched by name and cast, with defaults, identities and generated columns filled in. */
export async function complete(metadata: Metadata, rows: Relation, options: Completion): Promise<Relation> {
  const own = schemaOf(metadata);
  const given = rows.schema.slice(0, rows.schema.length - options.trailing);
  const trailing = rows.schema.slice(given.length);
  const schema = [...own, ...trailing];
  assertKnown(given, own);
  const values: DuckSql[] = [];
  for (const each of own) {
    const [identity, fallback] = [identityOf(each), defaultOf(each)];
    let value = conformField(given, column, each);
    if (value && identity && !identity.allowsExplicit && !options.copied) {
      const message = `The column ${each.name} is GENERATED ALWAYS AS IDENTITY, so a write cannot give its values`;
      throw new SiltError('invalid', 'DELTA_IDENTITY_COLUMNS_EXPLICIT_INSERT_NOT_SUPPORTED', message);
    }
    if (identity) value ??= sql`${identity.next} + (row_number() OVER () - 1) * ${identity.step}`;
    if (fallback !== undefined) value ??= await translateStored(fallback, each.type, [], `the default of ${each.name}`);
    values.push(asStored(metadata, each, value ?? nullOf(each.type)));
  }
  const filled = project(rows, schema, [...values, ...trailing.map((_, i) => column(given.length + i))]);

  const generated = schema.map((_, index) => column(index));
  for (const [index, each] of own.entries()) {
    const generation = generationOf(each);
    if (generation === undefined || findField(given, each.name)) continue;
    const value = await generatedValue(metadata, each, generation);
    generated[index] = options.lenient ? sql`TRY(${value})` : value;
  }
  return generated.every((value, index) => value === column(index)) ? filled : project(filled, schema, generated);
}

/** The metadata after `complete` has numbered `count` rows of `given`; the same object if it had nothing to number. */
export function afterNumbering(metadata: Metadata, given: Schema, count: number): Metadata {
  const before = schemaOf(metadata);
  const schema = before.map((each) => {
    const identity = count > 0 && !findField(given, each.name) && identityOf(each);
    if (!identity) return each;
    const mark = identity.next + BigInt(count - 1) * identity.step;
    return { ...each, metadata: { ...each.metadata, [HIGH_WATER_MARK]: mark } };
  });
  return schema.every((each, i) => each === before[i]) ? metadata : { ...metadata, schemaString: formatSchema(schema) };
}

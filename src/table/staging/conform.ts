/** Converts written values to a table's types: struct fields are matched by name, and leaves get Spark's cast. */
import { SiltError } from '../../core/errors.js';
import { fieldIndex, type Field, type Schema } from '../../core/types.js';
import { castSql } from '../../dialect/semantics/cast.js';
import { fit, type FitRules } from '../../relation/fit.js';
import type { DuckSql } from '../../relation/relation.js';

const BY_NAME: FitRules = {
  convert: castSql,
  matchFields(from, to) {
    assertKnown(from, to);
    return to.map(({ name }) => fieldIndex(from, name));
  },
};

/** Finds `wanted` among `fields` and converts its value. Returns undefined if no field has that name. */
export function conformField(fields: Schema, at: (index: number) => DuckSql, wanted: Field): DuckSql | undefined {
  const index = fieldIndex(fields, wanted.name);
  return index < 0 ? undefined : fit(at(index), fields[index].type, wanted.type, BY_NAME);
}

/** Fails if `given` has a column that `known` lacks, because a write must not drop a column silently. */
export function assertKnown(given: Schema, known: Schema): void {
  const unknown = given.find(({ name }) => fieldIndex(known, name) < 0);
  if (unknown) throw new SiltError('conflict', 'DELTA_SCHEMA_MISMATCH', `The table has no column ${unknown.name}`);
}

import { valueToText } from '../../core/values.js';
import { sql, text, type DuckSql } from '../../relation/relation.js';
import type { Values } from '../ast.js';
import { sqlError } from '../errors.js';
import { cast } from '../semantics/cast.js';
import { findCommonType } from '../semantics/coercion.js';
import { as, NULL } from '../semantics/emit.js';
import { isNumeric, listTypes, storable, type Operand } from '../semantics/typed.js';
import { withoutAlias } from '../tree.js';
import { translate } from './expressions.js';
import { rowsOf, scopeOver, selectFrom, type Result, type Scope } from './scope.js';
import { labelOf } from './stars.js';

export function translateValues({ rows }: Values, outer: Scope): Result {
  const scope = scopeOver([], outer);
  const [first] = rows;
  const values = rows.map((row) => {
    if (row.length === first.length) return row.map((each) => translate(withoutAlias(each), scope));
    const message = `This row has ${row.length} values, but the first has ${first.length}`;
    throw sqlError('INVALID_INLINE_TABLE', message, row[0]?.at);
  });
  if (first.length === 0) return { sql: sql`SELECT 1`, columns: [] };
  const columns = first.map((expr, i) => {
    const name = (expr.kind === 'alias' ? labelOf(expr) : undefined) ?? `col${i + 1}`;
    const types = values.map((row) => row[i].type);
    const type = findCommonType(types, false);
    if (type) return { name, type, nullable: values.some((row) => row[i].nullable) };
    const message = `The values of ${name} must have one type, but are ${listTypes(types)}`;
    throw sqlError('INVALID_INLINE_TABLE', message, expr.at);
  });
  const cells = columns.map(({ type }, i) => cellsOf(values.map((row) => cast(row[i], type))));
  const tuples = values.map((_, y) => sql`(${cells.map((column) => column[y])})`);
  const table = rowsOf({ sql: sql`VALUES ${tuples}`, columns }, scope);
  const typedColumns = table.columns.map((each) => ({ ...each, sql: as(each.sql, each.type) }));
  return selectFrom(table.from, typedColumns);
}

/** Writes a column of numeric constants as strings, to be cast once: DuckDB is slow to plan a cast for every cell. */
function cellsOf(column: readonly Operand[]): DuckSql[] {
  const plain = column.every(({ type, value }) => isNumeric(type) && value !== undefined && !Object.is(value, -0));
  return column.map(({ sql: cell, type, value }) =>
    !plain ? cell : value == null ? NULL : text(valueToText(storable(type), value)),
  );
}

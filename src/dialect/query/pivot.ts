import { STRING } from '../../core/types.js';
import { fieldAt, joinSql, sql, text } from '../../relation/relation.js';
import type { Expr, FromOf } from '../ast.js';
import { sqlError } from '../errors.js';
import { isAggregate } from '../functions/library.js';
import { cast } from '../semantics/cast.js';
import { findCommonType } from '../semantics/coercion.js';
import { cases } from '../semantics/emit.js';
import { isNumeric, listTypes, operand, type Operand } from '../semantics/typed.js';
import { descendants, rewrite, withoutAlias } from '../tree.js';
import { translate } from './expressions.js';
import { Grouping, hasAggregate } from './grouping.js';
import { Layers } from './layers.js';
import {
  isVisible,
  referenceTo,
  scopeOver,
  selectFrom,
  type Column,
  type Result,
  type Rows,
  type Scope,
} from './scope.js';
import { labelOf, nameFor } from './stars.js';

/** The columns that none of these expressions reads. */
function unreferenced(columns: readonly Column[], exprs: readonly Expr[]): Column[] {
  const used = exprs.flatMap(descendants).map((each) => each.kind === 'name' && referenceTo(each, columns)?.column);
  return columns.filter((each) => isVisible(each) && !used.includes(each));
}

/** Translates PIVOT: groups by all other columns, and computes each aggregate once for each pivot value. */
export function translatePivot({ aggregates, columns, values, at }: FromOf<'pivot'>, rows: Rows, outer: Scope): Result {
  const input = scopeOver(rows.columns, outer);
  const plain = aggregates.find((each) => !hasAggregate(each));
  if (plain) throw sqlError('INVALID_PIVOT', 'PIVOT needs an aggregate function', plain.at);
  const keys = unreferenced(rows.columns, [...aggregates, ...columns]).map((each) => nameFor(each, at));
  const grouping = new Grouping(input, keys);
  // Spark has a faster plan for these types, in which a pivot value that no row has gives null, even for a count.
  const isQuick = aggregates
    .map((each) => translate(withoutAlias(each), new Grouping(input, keys).scope).type)
    .every((type) => isNumeric(type) || type.kind === 'boolean');
  const cells = values.flatMap((value) => {
    const { condition, label } = pivotValue(value, columns, input);
    const only = (expr: Expr): Expr | undefined =>
      expr.kind === 'call' && isAggregate(expr.name)
        ? {
            ...expr,
            filter: expr.filter ? both(condition, expr.filter) : condition,
            ignoreNulls: expr.ignoreNulls || (!isQuick && /^(first|last)(_value)?$/.test(expr.name)),
          }
        : undefined;
    const count = translate(
      { kind: 'call', at, name: 'count', args: [{ kind: 'star', at, qualifier: [], except: [] }], filter: condition },
      grouping.scope,
    );
    return aggregates.map((aggregate): Operand => {
      const cell = translate(rewrite(withoutAlias(aggregate), only), grouping.scope);
      const suffix = labelOf(aggregate) ?? translate(aggregate, grouping.scope).name;
      return operand(
        isQuick ? cases([[sql`${count.sql} > 0`, cell.sql]]) : cell.sql,
        cell.type,
        aggregates.length > 1 ? `${label}_${suffix}` : label,
      );
    });
  });
  const output = [...keys.map((key) => translate(key, grouping.scope)), ...cells];
  return selectFrom(grouping.over(rows.from), output);
}

function both(left: Expr, right: Expr): Expr {
  return { kind: 'binary', at: left.at, operator: 'and', left, right };
}

function pivotValue(value: Expr, columns: Expr[], input: Scope): { condition: Expr; label: string } {
  const expr = withoutAlias(value);
  const parts = columns.length > 1 && expr.kind === 'call' && expr.name === 'struct' ? expr.args : [expr];
  if (parts.length !== columns.length) {
    const message = `Each value of this PIVOT needs ${columns.length} parts`;
    throw sqlError('PIVOT_VALUE_DATA_TYPE_MISMATCH', message, value.at);
  }
  const tests = parts.map((part, i): Expr => {
    const right: Expr = {
      kind: 'cast',
      at: part.at,
      operand: part,
      type: translate(columns[i], input).type,
      orNull: false,
    };
    return { kind: 'binary', at: part.at, operator: '<=>', left: columns[i], right };
  });
  const texts = parts.map((part) => {
    const { value: known, name } = translate(part, input);
    if (known === undefined)
      throw sqlError('NON_LITERAL_PIVOT_VALUES', 'The values of a PIVOT must be constants', part.at);
    return known === null ? 'null' : typeof known === 'string' ? known : name.replace(/^[A-Z_]+ '(.*)'$/, '$1');
  });
  return {
    condition: tests.reduce(both),
    label: labelOf(value) ?? (parts.length > 1 ? `{${texts.join(', ')}}` : texts[0]),
  };
}

export function translateUnpivot(unpivot: FromOf<'unpivot'>, rows: Rows, outer: Scope): Result {
  const { groups, valueColumns, nameColumn, includeNulls } = unpivot;
  const input = scopeOver(rows.columns, outer);
  const values = groups.map(({ columns }) => {
    if (columns.length === valueColumns.length) return columns.map((each) => translate(each, input));
    const message = `Each group of this UNPIVOT needs ${valueColumns.length} columns`;
    throw sqlError('UNPIVOT_VALUE_SIZE_MISMATCH', message, columns[0].at);
  });
  const types = valueColumns.map((name, i) => {
    const found = values.map((group) => group[i].type);
    const type = findCommonType(found, false);
    if (type) return type;
    const message = `The columns for ${name} must have one type, but are ${listTypes(found)}`;
    throw sqlError('UNPIVOT_VALUE_DATA_TYPE_MISMATCH', message);
  });
  const entries = groups.map(({ label, columns }, g) => {
    const name = text(label ?? columns.map(labelOf).join('_'));
    return sql`row(${name}, ${values[g].map((each, i) => cast(each, types[i]).sql)})`;
  });
  const layers = new Layers(outer.freshName);
  const entry = layers.unnest(sql`[${entries}]`);
  const made = valueColumns.map((name, i) => operand(fieldAt(entry, i + 1), types[i], name));
  if (!includeNulls)
    layers.filter(
      joinSql(
        made.map((each) => sql`${each.sql} IS NOT NULL`),
        sql` OR `,
      ),
    );
  const unpivoted = groups.flatMap(({ columns }) => columns);
  const kept = unreferenced(rows.columns, unpivoted);
  return selectFrom(layers.over(rows.from), [...kept, operand(fieldAt(entry, 0), STRING, nameColumn, false), ...made]);
}

import { sameName } from '../../core/types.js';
import { sql } from '../../relation/relation.js';
import type { Expr, Select, SortKey } from '../ast.js';
import { sqlError } from '../errors.js';
import type { Operand } from '../semantics/typed.js';
import { withoutAlias } from '../tree.js';
import { translateCondition } from './expressions.js';
import { translateFrom } from './from.js';
import { Grouping, groupingKeys, hasAggregate } from './grouping.js';
import { asColumn, SelectList } from './items.js';
import { Layers } from './layers.js';
import { translateOrderBy } from './ordering.js';
import { requireComparableRows } from './queries.js';
import { oneRow, rowsOf, scopeOver, selectFrom, shadowed, signature, withFields } from './scope.js';
import type { Name, Result, Scope } from './scope.js';
import { expandStars } from './stars.js';
import { withTimeWindow } from './time-windows.js';

/** Translates a SELECT together with its ORDER BY, which may use columns that the select list leaves out. */
export function translateSelect(written: Select, orderBy: readonly SortKey[], outer: Scope): Result {
  const rows = written.from ? translateFrom(written.from, outer) : oneRow(outer);
  const below = new Layers(outer.freshName);
  if (written.where) {
    const joins = written.from?.kind === 'join';
    below.filter(translateCondition(written.where, scopeOver(rows.columns, outer), 'WHERE', joins));
  }
  const { select, input } = withTimeWindow(written, scopeOver(rows.columns, outer), below);
  const items = expandStars(select.items, input.columns);
  if (items.length === 0) throw sqlError('INVALID_USAGE_OF_STAR_OR_REGEX', '* stands for no columns here', select.at);

  const aggregates = select.groupBy !== undefined || select.having !== undefined || items.some(hasAggregate);
  const { keys, sets } = groupingKeys(select.groupBy, items, input);
  const grouping = aggregates ? new Grouping(input, keys, sets) : undefined;
  const layers = grouping ? new Layers(outer.freshName) : below;
  const scope: Scope = { ...(grouping?.scope ?? input), windows: { layers, named: select.windows } };
  const list = new SelectList(items, scope, layers);
  const columnOrAlias = (name: Name): Operand | undefined =>
    (grouping ? grouping.findKey(name) : scope.find(name)) ?? list.findAlias(name) ?? scope.find(name);
  if (select.having) {
    layers.filter(translateCondition(select.having, { ...scope, find: columnOrAlias, windows: undefined }, 'HAVING'));
  }
  let values = list.all();
  if (select.qualify) {
    // The select list was translated first, because its window functions must see the rows that QUALIFY removes.
    layers.filter(translateCondition(select.qualify, { ...scope, find: columnOrAlias }, 'QUALIFY'));
    values = list.all();
  }
  const from = (): Result['sql'] =>
    grouping ? layers.over(grouping.over(below.over(rows.from))) : below.over(rows.from);

  if (select.distinct) {
    requireComparableRows(values.flat(), 'DISTINCT');
    const distinct = selectFrom(from(), values.flat(), true);
    return orderBy.length === 0
      ? distinct
      : orderDistinct(distinct, values.flat().length === items.length ? items : [], orderBy, input);
  }
  const output = values
    .flat()
    .map((each) => (orderBy.length > 0 && each.value === undefined ? asColumn(each, layers) : each));
  const order = translateOrderBy(orderBy, output, outputFirst(scope, output));
  const result = selectFrom(from(), output);
  return { ...result, sql: sql`${result.sql}${order}` };
}

/** In ORDER BY, a name of the output hides a column of the input. */
function outputFirst(scope: Scope, output: readonly Operand[]): Scope {
  const isTable = (name: string): boolean => scope.columns.some((each) => sameName(each.qualifier.at(-1) ?? '', name));
  const inner = shadowed(
    scope,
    output.map((each) => each.name),
    (index) => {
      const value = output[index];
      if (output.some((each) => sameName(each.name, value.name) && each.sql !== value.sql)) {
        throw sqlError('AMBIGUOUS_REFERENCE', `Two items of the select list are called ${value.name}`);
      }
      return value;
    },
  );
  const find = (name: Name): Operand | undefined =>
    (name.parts.length > 1 && isTable(name.parts[0]) ? scope : inner).find(name);
  // An expression that is written like a key of GROUP BY means that key, even if an alias hides one of its columns.
  return { ...inner, find, known: scope.known };
}

/** Sorts the result of SELECT DISTINCT. A key must name an output column or repeat an item of the select list. */
function orderDistinct(distinct: Result, items: readonly Expr[], orderBy: readonly SortKey[], input: Scope): Result {
  const { from, columns } = rowsOf(distinct, input);
  const signatures = items.map((item) => signature(withoutAlias(item), input.columns));
  const byName = scopeOver(columns, input.outer ?? input);
  const known = (expr: Expr): Operand | undefined => {
    const column =
      expr.kind === 'name' && byName.find(expr)
        ? undefined
        : columns[signatures.indexOf(signature(expr, input.columns))];
    return column && withFields(column, [column.name]);
  };
  const result = selectFrom(from, columns);
  return { ...result, sql: sql`${result.sql}${translateOrderBy(orderBy, columns, { ...byName, known })}` };
}

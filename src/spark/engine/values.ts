/** Builds Spark SQL expressions that convert and check single values. */
import { type DataType, findField, sameType } from '../../core/types.js';
import { quoteName, quoteText, spellType } from '../connect/plans.js';

export function allOf(conditions: readonly string[]): string {
  return conditions.map((each) => `(${each})`).join(' AND ') || 'true';
}

/** Converts a value to a type that holds it. Struct fields are matched by name, and missing ones become null. */
export function conform(value: string, from: DataType, to: DataType, depth = 0): string {
  const cast = (each: string): string => `CAST(${each} AS ${spellType(to)})`;
  const [key, item] = [`_key${depth}`, `_item${depth}`];
  if (sameType(from, to)) return cast(value);
  if (from.kind === 'array' && to.kind === 'array') {
    return cast(`transform(${value}, ${item} -> ${conform(item, from.element, to.element, depth + 1)})`);
  }
  if (from.kind === 'map' && to.kind === 'map') {
    const keyed = `transform_keys(${value}, (${key}, ${item}) -> ${conform(key, from.key, to.key, depth + 1)})`;
    return cast(`transform_values(${keyed}, (${key}, ${item}) -> ${conform(item, from.value, to.value, depth + 1)})`);
  }
  if (from.kind !== 'struct' || to.kind !== 'struct') return cast(value);
  const fields = to.fields.map(({ name, type }) => {
    const own = findField(from.fields, name);
    return `${quoteText(name)}, ${own ? conform(`${value}.${quoteName(own.name)}`, own.type, type, depth) : 'NULL'}`;
  });
  return cast(`if(${value} IS NULL, NULL, named_struct(${fields}))`);
}

/** Returns the conditions that no NOT NULL part of the value is null and that every string is valid UTF-8. */
export function validityConditions(value: string, type: DataType, nullable: boolean, depth = 0): string[] {
  const item = `_item${depth}`;
  const every = (list: string, element: DataType, mayBeNull: boolean): string[] =>
    validityConditions(item, element, mayBeNull, depth + 1).map((each) => `forall(${list}, ${item} -> ${each})`);
  let inner: string[] = [];
  if (type.kind === 'string') inner = [`is_valid_utf8(${value})`];
  if (type.kind === 'array') inner = every(value, type.element, type.containsNull);
  if (type.kind === 'map') {
    inner = [
      ...every(`map_keys(${value})`, type.key, true),
      ...every(`map_values(${value})`, type.value, type.valueContainsNull),
    ];
  }
  if (type.kind === 'struct') {
    inner = type.fields.flatMap((each) =>
      validityConditions(`${value}.${quoteName(each.name)}`, each.type, each.nullable, depth),
    );
  }
  return [...(nullable ? [] : [`${value} IS NOT NULL`]), ...inner.map((each) => `${value} IS NULL OR (${each})`)];
}

/** Converts a value to another type by rebuilding its nested parts, as DuckDB casts structs by its own rules. */
import { isNested, type DataType, type Schema } from '../core/types.js';
import { duckType, fieldAt, ident, nullOf, sql, type DuckSql } from './relation.js';

export interface FitRules {
  /** Converts a value that is not rebuilt: a leaf, or a nested value whose two types differ in kind. */
  convert(value: DuckSql, from: DataType, to: DataType): DuckSql;
  /** For each field of `to`, gives the position of its source in `from`, or -1 to fill it with null. */
  matchFields(from: Schema, to: Schema): number[];
}

/** Converts `value` from one type to another. `depth` keeps the variables of nested lambdas apart. */
export function fit(value: DuckSql, from: DataType, to: DataType, rules: FitRules, depth = 0): DuckSql {
  if (from.kind === 'void' || to.kind === 'void') return nullOf(to);
  if (isNested(from) && duckType(from) === duckType(to)) return value;
  const inner = (part: DuckSql, a: DataType, b: DataType): DuckSql => fit(part, a, b, rules, depth + 1);
  const item = sql`item${depth}`;
  if (from.kind === 'struct' && to.kind === 'struct') {
    const values = rules.matchFields(from.fields, to.fields).map((source, i) => {
      const { type } = to.fields[i];
      return source < 0 ? nullOf(type) : inner(fieldAt(value, source), from.fields[source].type, type);
    });
    return rebuildStruct(value, to.fields, values);
  }
  if (from.kind === 'array' && to.kind === 'array')
    return rebuildList(value, item, inner(item, from.element, to.element));
  if (from.kind === 'map' && to.kind === 'map') {
    const key = inner(fieldAt(item, 0), from.key, to.key);
    return rebuildMap(value, item, key, inner(fieldAt(item, 1), from.value, to.value));
  }
  return rules.convert(value, from, to);
}

/** Gives a value's struct fields the names that they have in `to`, by position. The types are otherwise the same. */
export function renameFields(value: DuckSql, from: DataType, to: DataType): DuckSql {
  return fit(value, from, to, { convert: (leaf) => leaf, matchFields: (_, fields) => [...fields.keys()] });
}

/** A struct of `values`, or null where the struct `source` is null. */
export function rebuildStruct(source: DuckSql, fields: Schema, values: readonly DuckSql[]): DuckSql {
  const named = fields.map(({ name }, i) => sql`${ident(name)} := ${values[i]}`);
  return sql`(CASE WHEN ${source} IS NOT NULL THEN struct_pack(${named}) END)`;
}

/** Evaluates `element` for each element of the list `source`, which it refers to as `item`. */
export function rebuildList(source: DuckSql, item: DuckSql, element: DuckSql): DuckSql {
  return sql`list_transform(${source}, lambda ${item}: ${element})`;
}

/** Evaluates `key` and `value` for each entry of the map `source`, which they refer to as the struct `item`. */
export function rebuildMap(source: DuckSql, item: DuckSql, key: DuckSql, value: DuckSql): DuckSql {
  return sql`map_from_entries(${rebuildList(sql`map_entries(${source})`, item, sql`{key: ${key}, value: ${value}}`)})`;
}

/** Infers the type of JSON values by Spark's rules. */
import { isLosslessNumber, parse } from 'lossless-json';
import * as t from '../core/types.js';
import type { DataType, Schema } from '../core/types.js';
import { sqlError } from './errors.js';

const MAX_DEPTH = 50;
const MAX_FIELDS = 10_000;

/** A regular expression for a JSON string in double or single quotes. Spark accepts both. */
export const JSON_STRING = String.raw`"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'`;

/** Parses JSON without rounding its numbers. Text that is not strict JSON gives undefined. */
export function parseExactly(json: string): unknown {
  try {
    return parse(json);
  } catch {
    return undefined;
  }
}

export function leafOfValue(value: unknown): DataType {
  if (!isLosslessNumber(value)) return value === null ? t.VOID : typeof value === 'boolean' ? t.BOOLEAN : t.STRING;
  const digits = /^-?(\d{1,38})$/.exec(value.value)?.[1].length;
  if (digits === undefined) return t.DOUBLE;
  return BigInt.asIntN(64, BigInt(value.value)) === BigInt(value.value) ? t.LONG : t.decimal(digits, 0);
}

export function typeOf(value: unknown, ofLeaf: (leaf: unknown) => DataType, depth: number): DataType {
  if (depth > MAX_DEPTH) throw tooComplex(`is nested more than ${MAX_DEPTH} deep`);
  if (typeof value !== 'object' || value === null || isLosslessNumber(value)) return ofLeaf(value);
  if (Array.isArray(value))
    return t.arrayOf(value.map((each) => typeOf(each, ofLeaf, depth + 1)).reduce(widen, t.VOID));
  return t.structOf(Object.entries(value).map(([name, each]) => t.field(name, typeOf(each, ofLeaf, depth + 1))));
}

export function widen(a: DataType, b: DataType): DataType {
  if (a.kind === 'void' || b.kind === 'void') return a.kind === 'void' ? b : a;
  if (a.kind === 'array' && b.kind === 'array') return t.arrayOf(widen(a.element, b.element));
  if (a.kind === 'struct' && b.kind === 'struct') {
    const types = new Map(a.fields.map(({ name, type }) => [name, type]));
    for (const { name, type } of b.fields) types.set(name, widen(types.get(name) ?? t.VOID, type));
    if (types.size > MAX_FIELDS) throw tooComplex(`has more than ${MAX_FIELDS} different keys in one place`);
    return t.structOf([...types].map(([name, type]) => t.field(name, type)));
  }
  if (t.sameType(a, b)) return a;
  if (!t.isNumeric(a) || !t.isNumeric(b)) return t.STRING;
  if (a.kind === 'double' || b.kind === 'double') return t.DOUBLE;
  return t.decimal(Math.max(...[a, b].map((type) => (type.kind === 'decimal' ? type.precision : 20))), 0);
}

/** Finishes an inferred type: a value that was always null becomes a string, and empty structs are left out. */
export function finishType(type: DataType, primitivesAsString: boolean): DataType | undefined {
  if (type.kind === 'array') {
    const element = finishType(type.element, primitivesAsString);
    return element && t.arrayOf(element);
  }
  if (type.kind !== 'struct') return type.kind === 'void' || primitivesAsString ? t.STRING : type;
  const fields = type.fields.flatMap(({ name, type: inner }) => {
    const settled = name === '' ? undefined : finishType(inner, primitivesAsString);
    return settled ? [t.field(name, settled)] : [];
  });
  const seen = new Set<string>();
  for (const { name } of fields) {
    if (seen.size === seen.add(name.toLowerCase()).size) {
      throw sqlError('COLUMN_ALREADY_EXISTS', `The JSON has the key ${name} in two spellings, and names ignore case`);
    }
  }
  return fields.length > 0 ? t.structOf(byName(fields)) : undefined;
}

export function byName(fields: Schema): Schema {
  return fields.toSorted((a, b) => (a.name < b.name ? -1 : 1));
}

function tooComplex(cause: string): Error {
  return sqlError('UNABLE_TO_INFER_SCHEMA', `The JSON ${cause}. Give the columns that you need`);
}

/** Rewrites single-quoted strings, which Spark accepts in JSON, with double quotes. */
export function withDoubleQuotes(json: string): string {
  const escaped = (inner: string): string =>
    inner.replace(/\\.|"/gs, (piece) => (piece === '"' ? '\\"' : piece === "\\'" ? "'" : piece));
  return json.replace(new RegExp(JSON_STRING, 'gs'), (string) => `"${escaped(string.slice(1, -1))}"`);
}

/** Which types hold all the values of which others, and a walk that pairs up the parts of two nested types. */
import { findField, isIntegral, structOf, type DataType, type Schema } from './types.js';

const INTEGERS = ['byte', 'short', 'integer', 'long'];

/** Whether Delta's type widening allows a column to change from `from` to `to`. No value changes by it. */
export function isWidening(from: DataType, to: DataType): boolean {
  if (isIntegral(from) && to.kind === 'decimal') return to.precision - to.scale >= (from.kind === 'long' ? 20 : 10);
  return (from.kind === 'date' && to.kind === 'timestamp_ntz') || isBasicWidening(from, to);
}

/** Like `isWidening`, except that an integer may not become a decimal, nor a date a timestamp. */
export function isBasicWidening(from: DataType, to: DataType): boolean {
  if (from.kind === 'decimal' && to.kind === 'decimal') {
    return to.scale >= from.scale && to.precision - to.scale >= from.precision - from.scale;
  }
  if (to.kind === 'double') return from.kind === 'float' || (isIntegral(from) && from.kind !== 'long');
  return isIntegral(from) && INTEGERS.indexOf(to.kind) > INTEGERS.indexOf(from.kind);
}

/** A step into a nested type: to a struct's field, or to an array's element. */
export type Step = { readonly name: string; readonly index: number } | 'element';

/**
 * The types that two nested types have at one place. The walk matches struct fields by name, and stops wherever the two
 * sides are not both structs or both arrays. A map therefore counts as a leaf.
 */
export interface LeafPair {
  readonly from: DataType;
  /** Undefined if the second type lacks this field. */
  readonly to: DataType | undefined;
  readonly steps: readonly Step[];
}

type Replace = (pair: LeafPair) => DataType;

/** Returns the schema `from` with each leaf's type replaced. Fields that only `to` has are ignored. */
export function mapLeaves(from: Schema, to: Schema, replace: Replace, steps: readonly Step[] = []): Schema {
  return from.map((each, index) => {
    const { name, type } = each;
    const pair = { from: type, to: findField(to, name)?.type, steps: [...steps, { name, index }] };
    return { ...each, type: mapType(pair, replace) };
  });
}

function mapType({ from, to, steps }: LeafPair, replace: Replace): DataType {
  if (from.kind === 'struct' && to?.kind === 'struct')
    return structOf(mapLeaves(from.fields, to.fields, replace, steps));
  if (from.kind !== 'array' || to?.kind !== 'array') return replace({ from, to, steps });
  return { ...from, element: mapType({ from: from.element, to: to.element, steps: [...steps, 'element'] }, replace) };
}

/** Lists the leaves of `from`, each with its counterpart in `to`. */
export function leafPairs(from: DataType, to: DataType): LeafPair[] {
  const pairs: LeafPair[] = [];
  mapType({ from, to, steps: [] }, (pair) => {
    pairs.push(pair);
    return pair.from;
  });
  return pairs;
}

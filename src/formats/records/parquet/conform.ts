import { isIntegral, isNested, sameName, sameType, type DataType } from '../../../core/types.js';
import { valueToText, type Value } from '../../../core/values.js';
import { isBasicWidening } from '../../../core/widening.js';
import type { Slot } from '../schema/slots.js';
import { RawNumber, RawObject, type Raw } from '../values/raw.js';

/** Tells whether a cast from a file's type to the slot's keeps every value. The caller checks top-level NOT NULL. */
export function conforms(from: DataType, slot: Slot, isUtc: boolean): boolean {
  const { members, element, type: to } = slot;
  if (members) {
    return (
      from.kind === 'struct' &&
      members.list.every((member) => member.slot.nullable) &&
      from.fields.every(({ name, type }) => {
        const member = members.find(name);
        return member !== undefined && sameName(member.name, name) && conforms(type, member.slot, isUtc);
      })
    );
  }
  if (element) return from.kind === 'array' && element.nullable && conforms(from.element, element, isUtc);
  if (to.kind === 'map') return sameType(from, to) && to.valueContainsNull && !isNested(to.value);
  if (sameType(from, to) || isBasicWidening(from, to)) return true;
  return isUtc && from.kind === 'timestamp_ntz' && to.kind === 'timestamp';
}

/** Spells a typed value as JSON would, so that the exact path applies the same rules to Parquet as to JSON. */
export function toRaw(type: DataType, value: Value): Raw {
  if (value === null || typeof value === 'boolean') return value;
  switch (type.kind) {
    case 'struct':
      return new RawObject(
        type.fields.map(({ name }) => name),
        type.fields.map((each, i) => toRaw(each.type, (value as Value[])[i])),
      );
    case 'array':
      return (value as Value[]).map((each) => toRaw(type.element, each));
    case 'map': {
      const pairs = value as [Exclude<Value, null>, Value][];
      return new RawObject(
        pairs.map(([key]) => valueToText(type.key, key)),
        pairs.map(([, each]) => toRaw(type.value, each)),
      );
    }
    case 'decimal':
      return new RawNumber(valueToText(type, value));
    case 'float':
    case 'double':
      // A large double is written with an exponent, or it would be taken for an integer whose every digit counts.
      return new RawNumber(
        Math.abs(value as number) > 2 ** 53
          ? (value as number).toExponential()
          : Object.is(value, -0)
            ? '-0.0'
            : String(value),
      );
    default:
      return isIntegral(type) ? new RawNumber(String(value)) : valueToText(type, value);
  }
}

import { isIntegral, LONG, MAX_DECIMAL_PRECISION, type DataType } from '../core/types.js';
import { formatDecimal, type Value } from '../core/values.js';
import { toBound, type Bound } from './ranges.js';
import { parseLogDate, parseLogTimestamp } from './time-text.js';

/** A constant, and how to bring a column's bounds to the type in which Spark compares the two. */
export interface Comparand {
  readonly constant: Bound;
  readonly convert?: (bound: Bound) => Bound;
}

const INTEGER_DIGITS: Partial<Record<DataType['kind'], number>> = { byte: 3, short: 5, integer: 10, long: 20 };

const isFloating = ({ kind }: DataType): boolean => kind === 'float' || kind === 'double';
const isExact = (type: DataType): boolean => isIntegral(type) || type.kind === 'decimal';
const isTime = ({ kind }: DataType): boolean => kind === 'date' || kind === 'timestamp' || kind === 'timestamp_ntz';
const scaleOf = (type: DataType): number => (type.kind === 'decimal' ? type.scale : 0);

/**
 * Prepares a constant for comparison with the bounds of a column. Returns undefined, so that no file is skipped, if the
 * cast would change the order of the column or might round differently from Spark.
 */
export function comparand(column: DataType, type: DataType, value: Exclude<Value, null>): Comparand | undefined {
  const constant = toBound(type, value);
  if (constant === undefined) return undefined;
  if (isExact(column) && isExact(type)) return atCommonScale(column, type, constant as bigint);
  if (column.kind === type.kind || (isTime(column) && isTime(type)) || (isFloating(column) && isFloating(type))) {
    return { constant };
  }
  if (isIntegral(column) && type.kind === 'double') return { constant, convert: Number };
  if (isFloating(column) && isExact(type)) {
    const number = Number(formatDecimal(constant as bigint, scaleOf(type)));
    const inDoubt = column.kind === 'float' && isIntegral(type) && Math.fround(number) !== number;
    return inDoubt ? undefined : { constant: number };
  }
  return typeof constant === 'string' ? fromText(column, constant) : undefined;
}

function atCommonScale(column: DataType, type: DataType, constant: bigint): Comparand | undefined {
  const scale = Math.max(scaleOf(column), scaleOf(type));
  const wholeDigits = [column, type].map((each) =>
    each.kind === 'decimal' ? each.precision - each.scale : (INTEGER_DIGITS[each.kind] ?? 0),
  );
  // Above the maximum precision Spark rounds one side, so the statistics cannot safely skip a file.
  if (Math.max(...wholeDigits) + scale > MAX_DECIMAL_PRECISION) return undefined;
  const factor = 10n ** BigInt(scale - scaleOf(column));
  return {
    constant: constant * 10n ** BigInt(scale - scaleOf(type)),
    convert: factor === 1n ? undefined : (bound) => (bound as bigint) * factor,
  };
}

function fromText(column: DataType, text: string): Comparand | undefined {
  if (isIntegral(column)) return /^-?\d{1,18}$/.test(text) ? comparand(column, LONG, BigInt(text)) : undefined;
  if (column.kind === 'double') return /^-?\d+(\.\d+)?$/.test(text) ? { constant: Number(text) } : undefined;
  if (column.kind === 'date') {
    const day = parseLogDate(text);
    return day === undefined ? undefined : comparand(column, column, day);
  }
  const plain = column.kind === 'timestamp' || (column.kind === 'timestamp_ntz' && !/:.*[Z+-]/.test(text));
  const constant = plain ? parseLogTimestamp(text) : undefined;
  return constant === undefined ? undefined : { constant };
}

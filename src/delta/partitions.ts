import { isUtf8 } from 'node:buffer';
import { SiltError } from '../core/errors.js';
import { findField, sameName, type DataType, type Field } from '../core/types.js';
import { formatLocalTimestamp, valueToText, type Value } from '../core/values.js';
import type { PartitionValues } from './actions.js';
import { mappingMode, physicalName } from './column-mapping.js';
import type { TableLayout } from './features.js';
import { schemaOf } from './schema.js';
import { parseLogDate, parseLogTimestamp } from './time-text.js';

export interface PartitionColumn extends Field {
  /** The column's key in `partitionValues`. */
  readonly key: string;
}

/** File systems allow 255 bytes in a name. Readers take partition values from the log, so a longer name can be cut. */
const MAX_FOLDER_NAME_BYTES = 240;

const INTEGER_BITS = { byte: 8, short: 16, integer: 32, long: 64 };

export function partitionColumnsOf(layout: TableLayout): PartitionColumn[] {
  return layout.metadata.partitionColumns.map((name) => {
    const field = findField(schemaOf(layout.metadata), name);
    if (!field) throw new SiltError('corrupt', 'CORRUPT_LOG', `The partition column ${name} is not in the schema`);
    return { ...field, key: physicalName(field, mappingMode(layout)) };
  });
}

/** Builds a file's `partitionValues`. The values are in the order of `columns`. */
export function encodePartition(columns: readonly PartitionColumn[], values: readonly Value[]): PartitionValues {
  return Object.fromEntries(columns.map(({ key, type }, index) => [key, encodePartitionValue(type, values[index])]));
}

export function partitionValue(column: PartitionColumn, values: PartitionValues): Value {
  const key = Object.hasOwn(values, column.key)
    ? column.key
    : Object.keys(values).find((each) => sameName(each, column.key));
  const text = key === undefined ? null : values[key];
  const value = text === null || text === '' ? null : parseValue(column.type, text);
  if (value !== undefined) return value;
  const message = `The log gives partition column ${column.name} the value "${text}", which is no ${column.type.kind}`;
  throw new SiltError('corrupt', 'CORRUPT_LOG', message);
}

/** Returns a key that two files share exactly when they are in one partition, however their values were spelt. */
export function partitionId(columns: readonly PartitionColumn[], values: PartitionValues): string {
  return JSON.stringify(columns.map((column) => encodePartitionValue(column.type, partitionValue(column, values))));
}

/** The empty string becomes null, as the protocol demands. */
function encodePartitionValue(type: DataType, value: Value): string | null {
  if (value === null) return null;
  if (type.kind === 'timestamp_ntz') return formatLocalTimestamp(value as bigint).replace('T', ' ');
  if (type.kind !== 'binary') return valueToText(type, value) || null;
  if (isUtf8(value as Uint8Array)) return Buffer.from(value as Uint8Array).toString() || null;
  throw new SiltError('invalid', 'INVALID_PARTITION_VALUE', 'A binary partition value must be valid UTF-8');
}

/** Returns a partition's Hive-style folder, relative to the table and not URI-encoded, or '' without partitions. */
export function partitionFolder(columns: readonly PartitionColumn[], values: PartitionValues): string {
  return columns
    .map(({ key }) => {
      const name = `${escapeName(key)}=${escapeName(values[key] || '__HIVE_DEFAULT_PARTITION__')}`;
      const { read } = new TextEncoder().encodeInto(name, new Uint8Array(MAX_FOLDER_NAME_BYTES));
      return read === name.length ? name : name.slice(0, read).replace(/%.?$/, '');
    })
    .join('/');
}

export function escapeName(name: string): string {
  return name.replace(/[^ -~\x80-\uffff]|["#%'*/:=?\\{[\]^]/g, (character) => {
    return `%${character.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`;
  });
}

/** Parses a primitive value from its text in the log. Returns undefined if the text is not valid for the type. */
export function parseValue(type: DataType, text: string): Value | undefined {
  switch (type.kind) {
    case 'string':
      return text;
    case 'binary':
      return Buffer.from(text);
    case 'boolean':
      return /^(true|false)$/i.test(text) ? text.toLowerCase() === 'true' : undefined;
    case 'byte':
    case 'short':
    case 'integer':
    case 'long': {
      const value = /^[+-]?\d{1,19}$/.test(text) ? BigInt(text) : undefined;
      if (value === undefined || BigInt.asIntN(INTEGER_BITS[type.kind], value) !== value) return undefined;
      return type.kind === 'long' ? value : Number(value);
    }
    case 'float':
    case 'double': {
      const value = Number(text.replace(/inf$/i, 'Infinity'));
      if (Number.isNaN(value) && text.toLowerCase() !== 'nan') return undefined;
      return type.kind === 'float' ? Math.fround(value) : value;
    }
    case 'decimal': {
      const value = parseUnscaled(text, type.scale);
      return String(value).replace('-', '').length <= type.precision ? value : undefined;
    }
    case 'date':
      return parseLogDate(text);
    case 'timestamp':
    case 'timestamp_ntz':
      return parseLogTimestamp(text);
    default:
      return undefined;
  }
}

function parseUnscaled(text: string, scale: number): bigint | undefined {
  const match = /^([+-]?(?=\.?\d)\d*)(?:\.(\d*))?(?:e([+-]?\d{1,2}))?$/i.exec(text);
  if (!match) return undefined;
  const [, whole, fraction = '', exponent = '0'] = match;
  const digits = BigInt(whole + fraction);
  const shift = scale + Number(exponent) - fraction.length;
  const factor = 10n ** BigInt(Math.abs(shift));
  if (shift >= 0) return digits * factor;
  return digits % factor === 0n ? digits / factor : undefined;
}

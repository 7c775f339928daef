import { SiltError } from '../core/errors.js';
import { parseDuration } from '../core/time/duration.js';
import { MS_PER_DAY } from '../core/values.js';
import type { Metadata } from './actions.js';

type Check = RegExp | 'duration';

const FLAG = /^(true|false)$/i;
const POSITIVE = /^[1-9]\d{0,8}$/;
const ANY = /^/;

/** The `delta.*` properties that users may set, and what their values look like. */
const SETTABLE = {
  'delta.appendOnly': FLAG,
  'delta.autoOptimize': FLAG,
  'delta.autoOptimize.autoCompact': /^(true|false|auto|legacy)$/i,
  'delta.autoOptimize.optimizeWrite': FLAG,
  'delta.checkpoint.writeStatsAsJson': FLAG,
  'delta.checkpoint.writeStatsAsStruct': FLAG,
  'delta.checkpointInterval': POSITIVE,
  'delta.checkpointPolicy': /^(classic|v2)$/,
  'delta.checkpointRetentionDuration': 'duration',
  'delta.columnMapping.mode': /^(none|name|id)$/i,
  'delta.dataSkippingNumIndexedCols': /^(-1|\d{1,9})$/,
  'delta.dataSkippingStatsColumns': ANY,
  'delta.dataSkippingStringPrefixLength': POSITIVE,
  'delta.deletedFileRetentionDuration': 'duration',
  'delta.enableChangeDataFeed': FLAG,
  'delta.enableDeletionVectors': FLAG,
  'delta.enableExpiredLogCleanup': FLAG,
  'delta.enableInCommitTimestamps': FLAG,
  'delta.enableRowTracking': FLAG,
  'delta.enableTypeWidening': FLAG,
  'delta.isolationLevel': /^(Serializable|WriteSerializable)$/i,
  'delta.logRetentionDuration': 'duration',
  'delta.minReaderVersion': /^[1-3]$/,
  'delta.minWriterVersion': /^[1-7]$/,
  'delta.parquet.compression.codec': ANY,
  'delta.parquet.vorder.enabled': FLAG,
  'delta.randomizeFilePrefixes': FLAG,
  'delta.randomPrefixLength': POSITIVE,
  'delta.setTransactionRetentionDuration': 'duration',
  'delta.targetFileSize': /^[1-9]\d{0,14}\s*([kmg]b?|b)?$/i,
  'delta.tuneFileSizesForRewrites': FLAG,
} satisfies Record<string, Check>;

export type Property = keyof typeof SETTABLE;

/** Returns a property's key as Delta spells it. Known `delta.` keys ignore case, and other keys stay as they are. */
export function canonicalKey(key: string): string {
  return Object.keys(SETTABLE).find((known) => known.toLowerCase() === key.toLowerCase()) ?? key;
}

/** Refuses a `delta.*` property that Silt does not know, since it may promise something that Silt would not keep. */
export function checkProperty(key: string, value: string): void {
  if (!/^delta\./i.test(key) || /^delta\.(constraints|feature)\../.test(key)) return;
  const check: Check | undefined = SETTABLE[key as Property];
  if (!check) {
    throw new SiltError('invalid', 'DELTA_UNKNOWN_CONFIGURATION', `Silt cannot set the table property ${key}`);
  }
  if (check === 'duration') parseDuration(value, key);
  else if (!check.test(value)) {
    throw new SiltError('invalid', 'INVALID_TABLE_PROPERTY', `"${value}" is not a valid value for ${key}`);
  }
}

export function flagProperty(metadata: Metadata, key: Property, fallback = false): boolean {
  const value: string | undefined = metadata.configuration[key];
  return value === undefined ? fallback : value.toLowerCase() === 'true';
}

export function integerProperty(metadata: Metadata, key: Property, fallback: number): number {
  const value = metadata.configuration[key] ?? '';
  return /^-?\d+$/.test(value) ? Number(value) : fallback;
}

/** Returns the duration in milliseconds, or undefined if the table does not set it. */
export function durationProperty(metadata: Metadata, key: Property): number | undefined {
  const value: string | undefined = metadata.configuration[key];
  return value === undefined ? undefined : parseDuration(value, key);
}

/** Returns how long a removed file stays in storage, and its tombstone in log checkpoints. */
export function deletedFileRetentionMs(metadata: Metadata): number {
  return durationProperty(metadata, 'delta.deletedFileRetentionDuration') ?? 7 * MS_PER_DAY;
}

export function logRetentionMs(metadata: Metadata): number {
  return durationProperty(metadata, 'delta.logRetentionDuration') ?? 30 * MS_PER_DAY;
}

export function targetFileBytes(metadata: Metadata): number | undefined {
  const match = /^([1-9]\d*)\s*([kmg]?)b?$/i.exec(metadata.configuration['delta.targetFileSize'] ?? '');
  return match ? Number(match[1]) * 1024 ** ['', 'k', 'm', 'g'].indexOf(match[2].toLowerCase()) : undefined;
}

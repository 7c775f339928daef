/** What is known of state files without reading them. */
import type { Value } from '../../core/values.js';

/** A Parquet file in the checkpoint location's `state/`, sorted by key. A stored format. */
export interface StateFile {
  name: string;
  rows: number;
  bytes: number;
  /** The least and greatest value of the first key, nulls aside, where its type has bounds. */
  keys?: [string, string];
  /** The first expiry in microseconds; absent if no row expires. */
  firstExpiry?: string;
  /** The last; absent if some row never expires. */
  lastExpiry?: string;
}

/** Files written together, in which no key occurs twice. A later run outranks an earlier one. */
export type Run = StateFile[];

/** A merge waits until it can make a run this many times as large, so a row is rewritten once for each such tier. */
const TIER_RATIO = 4;
/** Rewriting this few rows costs less than reading another file. */
const SMALL_RUN_ROWS = 4096;
/** Bounds stand in every batch record, so long ones are left out. */
const MAX_BOUND_LENGTH = 80;

export function rowsIn(files: readonly StateFile[]): number {
  return files.reduce((sum, file) => sum + file.rows, 0);
}

/** The position of the oldest run to merge with `newRows` rows; all after it are merged too. */
export function firstToMerge(runs: readonly Run[], newRows: number): number {
  let first = runs.length;
  let newer = newRows;
  for (let index = runs.length - 1; index >= 0; index--) {
    const rows = rowsIn(runs[index]);
    if (rows + newer >= rows * TIER_RATIO || rows + newer <= SMALL_RUN_ROWS) first = index;
    newer += rows;
  }
  return first;
}

export function storeBounds(low: Value, high: Value): StateFile['keys'] {
  const bounds: [string, string] = [String(low), String(high)];
  return low === null || bounds.some((each) => each.length > MAX_BOUND_LENGTH) ? undefined : bounds;
}

/** Whether the file can hold a first key from `low` to `high`. */
export function mayHold({ keys }: StateFile, low: Value, high: Value): boolean {
  return !keys || (compare(low, keys[1]) <= 0 && compare(high, keys[0]) >= 0);
}

function compare(value: Value, bound: string): number {
  if (typeof value === 'string') return Buffer.compare(Buffer.from(value), Buffer.from(bound));
  return Number(BigInt(value as bigint | number) - BigInt(bound));
}

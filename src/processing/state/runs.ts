/** The metadata of state files, and the rules for skipping and merging them. */
import type { Value } from '../../core/values.js';

/** A Parquet file in the checkpoint location's `state/`, sorted by key. A stored format. */
export interface StateFile {
  name: string;
  rows: number;
  bytes: number;
  /** The minimum and maximum of the first key, ignoring nulls. Absent if its type has no usable order. */
  keys?: [string, string];
  /** The earliest expiry, in microseconds. Absent if no row expires. */
  firstExpiry?: string;
  /** The latest expiry, in microseconds. Absent if some row never expires. */
  lastExpiry?: string;
}

/** Files that were written together, in which no key occurs twice. For a key in two runs, the later run counts. */
export type SortedRun = StateFile[];

/** A run is merged only into one this many times its size, so that a row is rewritten once for each size tier. */
const TIER_RATIO = 4;
/** Rewriting this few rows costs less than reading another file. */
const SMALL_RUN_ROWS = 4096;
/** Every batch record repeats the bounds of every file, so long bounds are left out. */
const MAX_BOUND_LENGTH = 80;

export function rowsIn(files: readonly StateFile[]): number {
  return files.reduce((sum, file) => sum + file.rows, 0);
}

/** Returns the index of the oldest run to merge with `newRows` new rows. All later runs are merged too. */
export function firstToMerge(runs: readonly SortedRun[], newRows: number): number {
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

export function mayHold({ keys }: StateFile, low: Value, high: Value): boolean {
  return !keys || (compare(low, keys[1]) <= 0 && compare(high, keys[0]) >= 0);
}

function compare(value: Value, bound: string): number {
  if (typeof value === 'string') return Buffer.compare(Buffer.from(value), Buffer.from(bound));
  return Number(BigInt(value as bigint | number) - BigInt(bound));
}

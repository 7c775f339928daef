import type { Schema } from '../core/types.js';
import type { Location } from '../storage/store.js';
import type { Actions, RemoveFile } from './actions.js';

/** Describes the tombstones to copy from an earlier log checkpoint into the next, without loading them into memory. */
export interface CarriedTombstones {
  readonly files: readonly Location[];
  /** Tombstones with an earlier `deletionTimestamp` have expired, and are not copied. */
  readonly sinceMs: number;
  /** The `fileKey` of each file added or removed after that log checkpoint. Its old tombstone is not copied. */
  readonly superseded: ReadonlySet<string>;
}

export interface CheckpointContent {
  readonly actions: Actions;
  readonly carried: CarriedTombstones;
  readonly statsAsJson: boolean;
  /** The types of `stats_parsed` and `partitionValues_parsed`, where the table asks for them. */
  readonly parsed?: { readonly stats: Schema; readonly partitionValues: Schema };
}

/** Reads and writes log checkpoints as Parquet. A file that cannot be decoded fails with kind `corrupt`. */
export interface CheckpointCodec {
  /** Reads every action except the tombstones, which are only counted. Statistics always come back as JSON text. */
  read(files: readonly Location[]): Promise<{ actions: Actions; count: number }>;
  tombstones(files: readonly Location[], sinceMs: number, visit: (tombstone: RemoveFile) => void): Promise<void>;
  /** Writes a classic checkpoint, atomically and only if it is absent. `count` is the number of its actions. */
  write(target: Location, content: CheckpointContent): Promise<{ count: number; bytes: number; written: boolean }>;
}

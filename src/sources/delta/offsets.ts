import type { BatchRecord } from '../../stream/checkpoint/record.js';

/**
 * The next file to read. `index` counts the files that a commit added or, with `inSnapshot`, all files of that version.
 * A stored format.
 */
export interface Offset {
  version: number;
  index: number;
  inSnapshot?: true;
}

/** `position` in a batch record. A stored format. */
export interface DeltaPosition {
  tableId: string;
  from: Offset;
  to: Offset;
}

export function deltaPosition(record: BatchRecord | undefined): DeltaPosition | undefined {
  return record?.position as DeltaPosition | undefined;
}

export function isBefore(a: Offset, b: Offset): boolean {
  return a.version < b.version || (a.version === b.version && a.index < b.index);
}

/** The newest version that lies wholly before an offset; -1 if none does. */
export function versionBefore({ version, inSnapshot }: Offset): number {
  return inSnapshot ? -1 : version - 1;
}

/** Returns an offset in the form that Delta's progress shows, which names the last file that was read. */
export function shownOffset({ tableId, to }: DeltaPosition): Record<string, unknown> {
  return {
    sourceVersion: 1,
    reservoirId: tableId,
    reservoirVersion: to.version,
    index: to.index - 1,
    isStartingVersion: to.inSnapshot === true,
  };
}

import type { Entry } from '../storage/store.js';

/**
 * Whether a folder with these entries is a table, or a checkpoint location of Silt or Spark, and so not its parent's to
 * delete.
 */
export function isForeignFolder(entries: readonly Entry[]): boolean {
  const has = (name: string, kind: Entry['kind']): boolean =>
    entries.some((entry) => entry.name === name && entry.kind === kind);
  const isCheckpointLocation = has('metadata', 'file') && (has('offsets', 'folder') || has('ledger', 'folder'));
  return isCheckpointLocation || entries.some(({ name }) => name === '_delta_log');
}

import { mapLimit } from '../core/async.js';
import { STORE_CONCURRENCY } from '../parquet/files.js';
import { listAll } from '../storage/helpers.js';
import { child } from '../storage/location.js';
import type { Location } from '../storage/store.js';
import { isForeignFolder } from './foreign-folders.js';
import type { Table } from './table.js';

/**
 * Deletes a table's folder, except for tables and checkpoint locations inside it and whatever `keep` spares. A
 * checkpoint location under a hidden name is deleted too: it belongs to the stream that writes the table, which must
 * start afresh.
 */
export async function deleteTable(
  { log, location, context: { store } }: Table,
  keep: (location: Location) => boolean,
): Promise<void> {
  // Finishes any log checkpoint first, or it would be written after the deletion. A damaged log must not stop the
  // deletion.
  await log.checkpoint({ onlyIfDue: true }).catch(() => undefined);
  /** Returns whether the folder is gone. */
  const clear = async (folder: Location, isHidden: boolean): Promise<boolean> => {
    const entries = await listAll(store, folder);
    const isTable = entries.some(({ name }) => name === '_delta_log');
    if (folder !== location && (isHidden ? isTable : isForeignFolder(entries))) return false;
    const unwanted = entries.filter(({ name }) => !keep(child(folder, name)));
    let isEmpty = unwanted.length === entries.length;
    for (const { name } of unwanted.filter(({ kind }) => kind === 'folder')) {
      if (!(await clear(child(folder, name), isHidden || /^[_.]/.test(name)))) isEmpty = false;
    }
    const files = unwanted.filter(({ kind }) => kind !== 'folder');
    await mapLimit(files, STORE_CONCURRENCY, ({ name }) => store.delete(child(folder, name)));
    if (isEmpty) await store.delete(folder);
    return isEmpty;
  };
  await clear(location, false);
}

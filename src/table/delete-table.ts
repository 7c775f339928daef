import { mapLimit } from '../core/async.js';
import { STORE_CONCURRENCY } from '../parquet/files.js';
import { listAll } from '../storage/helpers.js';
import { child } from '../storage/location.js';
import type { Location } from '../storage/store.js';
import { isLodger } from './lodgers.js';
import type { Table } from './table.js';

/**
 * Deletes a table's folder, but for other tables, other streams' checkpoint locations and what `keep` spares. A stream
 * that writes the table can keep its own only under a hidden name, and that goes too, so that the stream can start afresh.
 */
export async function deleteTable(
  { log, location, context: { store } }: Table,
  keep: (location: Location) => boolean,
): Promise<void> {
  // A log checkpoint that is under way would outlast the deletion. A damaged log must not prevent it.
  await log.checkpoint({ onlyIfDue: true }).catch(() => undefined);
  /** Returns whether the folder is gone. */
  const clear = async (folder: Location, isHidden: boolean): Promise<boolean> => {
    const entries = await listAll(store, folder);
    const isTable = entries.some(({ name }) => name === '_delta_log');
    if (folder !== location && (isHidden ? isTable : isLodger(entries))) return false;
    const doomed = entries.filter(({ name }) => !keep(child(folder, name)));
    let isEmpty = doomed.length === entries.length;
    for (const { name } of doomed.filter(({ kind }) => kind === 'folder')) {
      if (!(await clear(child(folder, name), isHidden || /^[_.]/.test(name)))) isEmpty = false;
    }
    const files = doomed.filter(({ kind }) => kind !== 'folder');
    await mapLimit(files, STORE_CONCURRENCY, ({ name }) => store.delete(child(folder, name)));
    if (isEmpty) await store.delete(folder);
    return isEmpty;
  };
  await clear(location, false);
}

import { SiltError } from '../../core/errors.js';
import { assertNoFile, listAll } from '../../storage/helpers.js';
import type { Lake } from '../../storage/lake.js';
import { child, parentOf } from '../../storage/location.js';
import type { Location } from '../../storage/store.js';
import { WAREHOUSE } from '../catalog.js';

/** VACUUM deletes each file in a table's folder that the log does not name, so a table needs a folder to itself. */
export async function assertFreeForTable(lake: Lake, location: Location): Promise<void> {
  const shown = lake.display(location);
  const refusal = (cause: string): SiltError =>
    new SiltError(
      'conflict',
      'DELTA_CREATE_TABLE_WITH_NON_EMPTY_LOCATION',
      `Cannot make a table at ${shown}: ${cause}`,
    );
  if (shown === '/' || shown === WAREHOUSE) throw refusal('it needs a folder of its own');
  const file = (await lake.store.stat(location))?.kind === 'file' ? location : await firstFile(lake, location);
  if (file) throw refusal(`it holds ${lake.display(file)}, which VACUUM would delete`);
  for (let above = parentOf(location); await isReachable(lake, above); above = parentOf(above)) {
    await assertNoFile(lake, above);
    if (await lake.store.stat(child(above, '_delta_log'))) throw refusal(`it lies in the table ${lake.display(above)}`);
    if (above === parentOf(above)) return;
  }
}

/** Finds a file that VACUUM would delete. It skips hidden names, such as a stream's `_checkpoint`, as VACUUM does. */
async function firstFile(lake: Lake, folder: Location): Promise<Location | undefined> {
  for (const { name, kind } of await listAll(lake.store, folder)) {
    if (/^(\.|_[^=]*$)/.test(name)) continue;
    const found = kind === 'folder' ? await firstFile(lake, child(folder, name)) : child(folder, name);
    if (found) return found;
  }
  return undefined;
}

async function isReachable(lake: Lake, location: Location): Promise<boolean> {
  try {
    await lake.confine(location);
    return true;
  } catch (error) {
    if (error instanceof SiltError && error.kind !== 'transient') return false;
    throw error;
  }
}

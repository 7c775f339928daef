import { renameSync } from 'node:fs';
import { localFailure } from '../../engine/failures.js';
import { child } from '../../storage/location.js';
import type { Table } from '../table.js';
import { type FileOptions, uniqueName } from './new-files.js';

/** The suffix ends in `.tmp`, so that a stream whose source folder contains the table skips unfinished files. */
export const STAGING_SUFFIX = '.staging.tmp';

/** Returns a local path from which finished files can be renamed to their staged paths. The caller deletes it. */
export async function stagingPath(table: Table, options: FileOptions): Promise<string> {
  return (await table.context.store.stage(child(table.location, `${uniqueName(options)}${STAGING_SUFFIX}`))).path;
}

export function move(from: string, to: string): void {
  try {
    renameSync(from, to);
  } catch (error) {
    throw localFailure(to, error);
  }
}

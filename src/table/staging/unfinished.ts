/** Where a table's files lie while they are being written. */
import { renameSync } from 'node:fs';
import { localFailure } from '../../engine/failures.js';
import { child } from '../../storage/location.js';
import type { Table } from '../table.js';
import { uniqueName, type FileOptions } from './new-files.js';

/** It ends in `.tmp`, so that a stream whose source holds the table passes over what is still being written. */
export const STAGING_SUFFIX = '.staging.tmp';

/** A local path for work in progress, from which a file can be renamed into the table. The caller deletes it. */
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

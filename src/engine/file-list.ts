import { symlinkSync } from 'node:fs';
import { basename } from 'node:path';
import { sql, text, type DuckSql } from '../relation/relation.js';
import { localFailure } from './failures.js';
import type { Job } from './job.js';

const GLOB = /[*?[]/g;

/**
 * Returns a path under which DuckDB finds exactly this file. DuckDB treats a path with `*`, `?` or `[` as a glob. An
 * escaped glob costs a folder listing and cannot match a backslash, so such a file is reached through a symbolic link.
 */
export function plainPath(job: Job, path: string): string {
  if (path.search(GLOB) < 0) return path;
  const link = job.scratchPath(/(\.\w+)*$/.exec(basename(path))?.[0] ?? '');
  try {
    symlinkSync(path, link);
  } catch (error) {
    throw localFailure(link, error);
  }
  return link;
}

/**
 * Builds the first arguments of `read_parquet`, `read_json` or `read_csv` for exactly these local files. Folder names
 * are not read as partitions. DuckDB's virtual column `file_index` numbers the files from 0.
 */
export function fileList(job: Job, paths: readonly string[]): DuckSql {
  return sql`${pathList(paths.map((path) => plainPath(job, path)))}, hive_partitioning = false`;
}

/** Builds a SQL list of paths from `plainPath`. They are escaped in case the scratch folder looks like a glob. */
export function pathList(paths: readonly string[]): DuckSql {
  return sql`[${paths.map((path) => text(path.replace(GLOB, '[$&]')))}]`;
}

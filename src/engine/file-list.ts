import { symlinkSync } from 'node:fs';
import { basename } from 'node:path';
import { sql, text, type DuckSql } from '../relation/relation.js';
import { localFailure } from './failures.js';
import type { Job } from './job.js';

const GLOB = /[*?[]/g;

/**
 * A path under which DuckDB finds exactly this file. It takes names as globs, and a glob cannot spell a backslash and
 * costs a listing, so a name that looks like one is reached through a link.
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
 * The first arguments of `read_parquet`, `read_json` or `read_csv` for exactly these local files, with no meaning given
 * to the names of their folders. The virtual column `file_index` counts them from 0.
 */
export function fileList(job: Job, paths: readonly string[]): DuckSql {
  return sql`${pathList(paths.map((path) => plainPath(job, path)))}, hive_partitioning = false`;
}

/** A list literal of paths from `plainPath`. Only the scratch folder's own name can still need escaping. */
export function pathList(paths: readonly string[]): DuckSql {
  return sql`[${paths.map((path) => text(path.replace(GLOB, '[$&]')))}]`;
}

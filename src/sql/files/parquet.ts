import { mapLimit } from '../../core/async.js';
import { findField, type Schema } from '../../core/types.js';
import { totalSize } from '../../delta/actions.js';
import { plainPath } from '../../engine/file-list.js';
import { STORE_CONCURRENCY } from '../../parquet/files.js';
import { readLayouts } from '../../parquet/layout.js';
import { readParquet, TYPICAL_ROW_BYTES } from '../../parquet/read.js';
import { parquetSchema } from '../../parquet/schema.js';
import { aliased, column, sql, type Relation } from '../../relation/relation.js';
import { mergeSchemas } from '../../table/evolution.js';
import { FILE_INDEX, nothingToInfer, type FileSource } from './source.js';

export async function readParquetFiles(source: FileSource): Promise<Relation> {
  const { job, store, files } = source;
  const paths = await mapLimit(files, STORE_CONCURRENCY, async ({ location, tag, size }) => {
    job.signal?.throwIfAborted();
    const borrowed = await store.borrow(location, { tag, size });
    job.defer(() => borrowed.release());
    return borrowed.path;
  });
  const schema = source.schema ?? (await inferSchema(source, paths));
  const estimatedRows = totalSize(files) / TYPICAL_ROW_BYTES;
  const rows = await readParquet(job, paths, schema, { positions: true, estimatedRows });
  const columns = [...schema, FILE_INDEX].map((_, index) => column(index));
  return { schema: [...schema, FILE_INDEX], sql: sql`SELECT ${columns} FROM ${aliased(rows, sql`stored`)}` };
}

/**
 * The first file's columns, as in Spark, or with `mergeSchema` those of all. A column always takes the widest type that
 * it has in any file, since DuckDB would round a value to a narrower one without a word.
 */
async function inferSchema({ job, files, options }: FileSource, paths: readonly string[]): Promise<Schema> {
  if (paths.length === 0) throw nothingToInfer('Parquet');
  const layouts = await readLayouts(
    job,
    paths.map((path) => plainPath(job, path)),
  );
  let merged: Schema | undefined;
  for (const layout of new Set(layouts)) {
    const index = layouts.indexOf(layout);
    const own = await parquetSchema(job, paths[index], files[index].path);
    const wanted = own.filter(({ name }) => !merged || options.flag('mergeSchema') || findField(merged, name));
    merged = mergeSchemas(merged ?? own, wanted, { table: files[0].path, add: true, widen: true });
  }
  return merged ?? [];
}

/** Turns the folder that Spark has written into files that a commit can add. Only their footers are read. */
import { mapLimit } from '../../core/async.js';
import { SiltError } from '../../core/errors.js';
import type { Value } from '../../core/values.js';
import type { AddFile } from '../../delta/actions.js';
import { encodePartition, parseValue } from '../../delta/partitions.js';
import { encodePath } from '../../delta/paths.js';
import type { Job } from '../../engine/job.js';
import { STORE_CONCURRENCY } from '../../parquet/files.js';
import { copyFooter } from '../../parquet/footer.js';
import { deleteTree, listAll } from '../../storage/helpers.js';
import { child, isUrl } from '../../storage/location.js';
import { footerStats } from '../../table/staging/footer-stats.js';
import { type FileShape, type NewFile, publishFiles, shapeOf } from '../../table/staging/new-files.js';
import type { Table } from '../../table/table.js';
import type { Target } from '../../table/target.js';
import { partitionName } from './table-rows.js';

const NULL_PARTITION = '__HIVE_DEFAULT_PARTITION__';

interface WrittenFile {
  /** The path relative to the table's folder. */
  path: string;
  size: number;
  partition: Value[];
}

/** Spark has written into the table's subfolder named `filePrefix`. */
export async function addWrittenFiles(job: Job, table: Table, target: Target, filePrefix: string): Promise<AddFile[]> {
  const { store, clock } = table.context;
  const shape = shapeOf(target);
  const written = await findFiles(table, shape, filePrefix, []);
  const footers = await mapLimit(written, STORE_CONCURRENCY, async ({ path, size }) => {
    const location = child(table.location, path);
    const footer = await copyFooter(job, size, (start, end) => store.read(location, { start, end }));
    if (footer === undefined) throw unexpected(location, 'is no whole Parquet file');
    return footer;
  });
  const statistics = await footerStats(job, shape, footers);
  const files = written.flatMap(({ path, size, partition }, i) => {
    const stats = statistics[i];
    return stats ? [{ path, size, stats, partitionValues: encodePartition(shape.partitions, partition) }] : [];
  });
  // Objects stay where they are: they are durable already, and moving one would copy it.
  if (isUrl(table.location)) {
    return files.map((file) => ({
      ...file,
      path: encodePath(file.path),
      modificationTime: clock.now(),
      dataChange: true,
    }));
  }
  // Spark does not sync its files, so they are published through the store, which does.
  const moved = files.map(({ path, ...file }): NewFile => ({
    ...file,
    place: (to) => store.move(child(table.location, path), to),
  }));
  const adds = await publishFiles(table, shape, moved, { filePrefix });
  await deleteTree(store, child(table.location, filePrefix));
  return adds;
}

async function findFiles(table: Table, shape: FileShape, folder: string, partition: Value[]): Promise<WrittenFile[]> {
  const entries = await listAll(table.context.store, child(table.location, folder));
  const column = shape.partitions[partition.length];
  if (!column) {
    const files = entries.filter(({ kind, name }) => kind === 'file' && /^part-.*\.parquet$/.test(name));
    return files.map(({ name, size }) => ({ path: `${folder}/${name}`, size, partition }));
  }
  const prefix = `${partitionName(partition.length)}=`;
  const below = entries.filter(({ kind, name }) => kind === 'folder' && name.startsWith(prefix));
  const found = await mapLimit(below, partition.length === 0 ? STORE_CONCURRENCY : 1, ({ name }) => {
    const hex = name.slice(prefix.length);
    const value = hex === NULL_PARTITION ? null : parseValue(column.type, Buffer.from(hex, 'hex').toString());
    if (value === undefined) throw unexpected(child(table.location, folder, name), `names no value of ${column.name}`);
    return findFiles(table, shape, `${folder}/${name}`, [...partition, value]);
  });
  return found.flat();
}

function unexpected(location: string, what: string): SiltError {
  return new SiltError('invalid', 'SPARK_DATA_FAILED', `Spark has written ${location}, which ${what}`);
}

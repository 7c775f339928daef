import type { Job } from '../../engine/job.js';
import { writeLocal } from '../../parquet/files.js';
import { footerLength, MAGIC, TAIL_BYTES } from '../../parquet/frame.js';

/** Most footers come with the first request. */
const FIRST_READ_BYTES = 64 << 10;
const MAX_FOOTER_BYTES = 64 << 20;

/** A local Parquet file that holds only another's footer, from which DuckDB reads schema and statistics. */
export async function copyFooter(
  job: Job,
  size: number,
  read: (start: number, end: number) => Promise<Buffer>,
): Promise<string | undefined> {
  let tail = await read(Math.max(0, size - FIRST_READ_BYTES), size);
  const footerBytes = tail.length < MAGIC.length + TAIL_BYTES ? undefined : footerLength(tail);
  if (footerBytes === undefined) return undefined;
  const length = footerBytes + TAIL_BYTES;
  if (length > Math.min(size, MAX_FOOTER_BYTES)) return undefined;
  if (length > tail.length) tail = await read(size - length, size);
  const path = job.scratchPath('.parquet');
  writeLocal(path, Buffer.concat([MAGIC, tail.subarray(-length)]));
  return path;
}

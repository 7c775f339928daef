/** What surrounds a Parquet file's content: the magic bytes at both ends, and the footer's length before the last. */
export const MAGIC = Buffer.from('PAR1');
/** What follows the footer. */
export const TAIL_BYTES = 4 + MAGIC.length;

/** The end of a file with this footer. */
export function withTail(footer: Buffer): Buffer {
  return Buffer.concat([footer, lengthOf(footer), MAGIC]);
}

/** From a file's last bytes, at least `TAIL_BYTES` of them. Undefined unless they end as Parquet does. */
export function footerLength(end: Buffer): number | undefined {
  return end.subarray(-MAGIC.length).equals(MAGIC) ? end.readUInt32LE(end.length - TAIL_BYTES) : undefined;
}

/** A length as Parquet stores it beside a run of bytes. */
export function lengthOf({ length }: Uint8Array): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32LE(length);
  return bytes;
}

import { gunzip } from '../../../formats/bytes/gunzip.js';
import { Halt } from '../../../formats/bytes/problems.js';
import { type Content, digest, EDGE_BYTES } from '../content.js';
import type { Fingerprint } from '../receipts/receipt.js';

/** Whether a file is a whole gzip stream of bytes that start with the known ones. Most misses cost one chunk. */
export async function decompressesTo(content: Content, known: Fingerprint): Promise<boolean> {
  const { length } = known;
  const edges = [{ start: 0, end: Math.min(length, EDGE_BYTES), digest: known.head, parts: [] as Uint8Array[] }];
  if (length > EDGE_BYTES) edges.push({ start: length - EDGE_BYTES, end: length, digest: known.tail, parts: [] });
  let at = 0;
  try {
    for await (const { bytes } of gunzip({ end: content.size, read: content.read })) {
      for (const { start, end, parts, digest: expected } of edges) {
        if (at >= end || at + bytes.length <= start) continue;
        parts.push(bytes.subarray(Math.max(0, start - at), end - at));
        if (at + bytes.length >= end && digest(Buffer.concat(parts)) !== expected) return false;
      }
      at += bytes.length;
    }
  } catch (error) {
    if (error instanceof Halt) return false;
    throw error;
  }
  return at >= length;
}

import { pipeline } from 'node:stream/promises';
import { createGunzip } from 'node:zlib';
import { codeOf } from '../../../core/errors.js';
import type { Fingerprint } from '../receipts/receipt.js';
import { type Content, digest, EDGE_BYTES } from '../content.js';

const CHUNK_BYTES = 256 << 10;

/** Whether a file is a whole gzip stream of bytes that start with the known ones. Most misses cost one chunk. */
export async function unpacksTo(content: Content, known: Fingerprint): Promise<boolean> {
  const { length } = known;
  const edges = [{ start: 0, end: Math.min(length, EDGE_BYTES), digest: known.head, parts: [] as Buffer[] }];
  if (length > EDGE_BYTES) edges.push({ start: length - EDGE_BYTES, end: length, digest: known.tail, parts: [] });
  async function* packed(): AsyncIterable<Buffer> {
    for (let at = 0; at < content.size; at += CHUNK_BYTES) yield await content.read(at, at + CHUNK_BYTES);
  }
  let [at, differs] = [0, false];
  const compare = async (chunks: AsyncIterable<Buffer>): Promise<void> => {
    for await (const chunk of chunks) {
      for (const { start, end, parts, digest: expected } of edges) {
        if (at >= end || at + chunk.length <= start) continue;
        parts.push(chunk.subarray(Math.max(0, start - at), end - at));
        differs ||= at + chunk.length >= end && digest(Buffer.concat(parts)) !== expected;
      }
      if (differs) return;
      at += chunk.length;
    }
  };
  try {
    await pipeline(packed, createGunzip(), compare);
  } catch (error) {
    if (!differs && !codeOf(error)?.startsWith('Z_')) throw error;
    return false;
  }
  return !differs && at >= length;
}

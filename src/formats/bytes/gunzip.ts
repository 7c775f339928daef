import { pipeline, Readable } from 'node:stream';
import { constants, createGunzip } from 'node:zlib';
import { codeOf, messageOf } from '../../core/errors.js';
import { chunksOf, type Content } from './content.js';
import { Halt } from './problems.js';

export interface DecompressedChunk {
  bytes: Uint8Array;
  /** The number of compressed bytes that have been consumed so far. */
  compressedBytes: number;
}

const TRAILING_BYTES = 'The gzip data is followed by other bytes';
const MAX_OUTPUT_CHUNK_BYTES = 2 ** 18;

/**
 * Decompresses the gzip members from `start` to the end of the content, which may be padded with zeros. Bad data throws
 * a Halt, and a failure of `read` passes through. With `isPrefix`, the content may end in the middle of a member.
 */
export async function* gunzip(
  compressed: Content,
  { start = 0, isPrefix = false } = {},
): AsyncIterable<DecompressedChunk> {
  const inflater = createGunzip({
    // A batch can hold thousands of tiny files, and each gets an output buffer of this size.
    chunkSize: Math.min(MAX_OUTPUT_CHUNK_BYTES, Math.max(1024, (compressed.end - start) * 8)),
    finishFlush: isPrefix ? constants.Z_SYNC_FLUSH : constants.Z_FINISH,
  });
  const input = Readable.from(chunksOf(compressed, start), { highWaterMark: 1 });
  try {
    // A failure of either stream reaches this loop, so the callback has nothing to do.
    for await (const bytes of pipeline(input, inflater, () => undefined)) {
      yield { bytes: bytes as Buffer, compressedBytes: inflater.bytesWritten };
    }
  } catch (error) {
    if (codeOf(error) === 'Z_BUF_ERROR') throw new Halt('waiting', 'The gzip data is cut short');
    if (codeOf(error)?.startsWith('Z_')) throw new Halt('failed', `The gzip data is damaged: ${messageOf(error)}`);
    throw codeOf(error) === 'ERR_STREAM_PUSH_AFTER_EOF' ? new Halt('failed', TRAILING_BYTES) : error;
  }
  // zlib ends its output at a zero byte after a member, whatever follows that byte.
  for await (const rest of chunksOf(compressed, start + inflater.bytesWritten)) {
    if (rest.some((byte) => byte !== 0)) throw new Halt('failed', TRAILING_BYTES);
  }
}

import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { createGunzip } from 'node:zlib';
import { codeOf, messageOf } from '../../core/errors.js';
import type { Job } from '../../engine/job.js';
import type { Content } from './content.js';
import { MAX_UNPACK_RATIO, MAX_UNPACKED_BYTES, SMALL_UNPACKED_BYTES } from './limits.js';
import { Halt } from './problems.js';
import { ScratchFile } from './scratch-file.js';

export type Packing = 'gzip' | 'zstd';

/** Takes the next unpacked bytes, and the number of packed ones that have been used up. */
export type Emit = (bytes: Uint8Array, packedBytes: number) => void;

const READ_BYTES = 2 ** 18;
/** A batch can hold a thousand files. */
const MAX_IN_MEMORY_BYTES = 2 ** 15;

export function packingOf(head: Buffer): Packing | undefined {
  if (head[0] === 0x1f && head[1] === 0x8b) return 'gzip';
  const magic = head.length >= 4 ? head.readUInt32LE(0) : 0;
  return magic === 0xfd2fb528 || magic >>> 4 === 0x184d2a5 ? 'zstd' : undefined;
}

/**
 * All that a packed file holds from `start` on, where a member or a frame begins. Nothing of it is taken before its
 * checksum has been seen, so a file that is cut or damaged gives no rows.
 */
export async function unpack(job: Job, packing: Packing, packed: Content, start: number): Promise<Content> {
  const unpacked = new ScratchFile(job, '.unpacked');
  const emit: Emit = (bytes, packedBytes) => {
    job.signal?.throwIfAborted();
    const size = unpacked.size + bytes.length;
    if (size > MAX_UNPACKED_BYTES) {
      throw new Halt('failed', `The file unpacks to more than the limit of ${MAX_UNPACKED_BYTES / 2 ** 30} GiB`);
    }
    if (size > SMALL_UNPACKED_BYTES && size > packedBytes * MAX_UNPACK_RATIO) {
      throw new Halt('failed', `The file unpacks to more than the limit of ${MAX_UNPACK_RATIO} times its size`);
    }
    unpacked.append(bytes);
  };
  if (packing === 'gzip') await gunzip(packed, start, emit);
  else await (await import('./zstd.js')).unzstd(packed, start, emit);
  return unpacked.content(MAX_IN_MEMORY_BYTES);
}

async function gunzip(packed: Content, start: number, emit: Emit): Promise<void> {
  async function* pieces(from: number): AsyncIterable<Buffer> {
    for (let at = from; at < packed.end; at += READ_BYTES) yield packed.read(at, Math.min(at + READ_BYTES, packed.end));
  }
  const inflater = createGunzip({ chunkSize: Math.min(READ_BYTES, Math.max(1024, (packed.end - start) * 8)) });
  try {
    await pipeline(Readable.from(pieces(start), { highWaterMark: 1 }), inflater, async (output) => {
      for await (const bytes of output) emit(bytes as Buffer, inflater.bytesWritten);
    });
  } catch (error) {
    if (codeOf(error) === 'Z_BUF_ERROR') throw new Halt('waiting', 'The gzip data is cut short');
    if (codeOf(error)?.startsWith('Z_')) throw new Halt('failed', `The gzip data is damaged: ${messageOf(error)}`);
    // zlib stops reading at a zero byte after a member, which is looked at below.
    if (!inflater.readableEnded) throw error;
  }
  for await (const rest of pieces(start + inflater.bytesWritten)) {
    if (rest.some((byte) => byte !== 0)) throw new Halt('failed', 'The gzip data is followed by other bytes');
  }
}

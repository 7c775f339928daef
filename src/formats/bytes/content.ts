import { open } from 'node:fs/promises';

export const CHUNK_BYTES = 2 ** 19;

/** Bytes that can be read at any position: either a file as it is stored, or a file after decompression. */
export interface Content {
  readonly end: number;
  read(start: number, end: number): Promise<Buffer>;
  /** Returns the path of a local file that holds exactly these bytes. */
  borrow?: () => Promise<string>;
}

export function bufferContent(bytes: Buffer): Content {
  return { end: bytes.length, read: async (start, end) => bytes.subarray(start, end) };
}

export function fileContent(path: string, size: number): Content {
  return {
    end: size,
    borrow: async () => path,
    async read(start, end) {
      const file = await open(path);
      try {
        const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(end - start), 0, end - start, start);
        return buffer.subarray(0, bytesRead);
      } finally {
        await file.close();
      }
    },
  };
}

/** Wraps content so that reads inside `piece`, which starts at `from` and is in memory, cost no I/O. */
export function withPiece(content: Content, from: number, piece: Buffer): Content {
  return {
    end: content.end,
    borrow: content.borrow?.bind(content),
    read: async (start, end) =>
      start >= from && end <= from + piece.length ? piece.subarray(start - from, end - from) : content.read(start, end),
  };
}

export async function* chunksOf(content: Content, start = 0): AsyncIterable<Buffer> {
  for (let at = start; at < content.end; at += CHUNK_BYTES)
    yield content.read(at, Math.min(at + CHUNK_BYTES, content.end));
}

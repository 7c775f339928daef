import { crc32 } from 'node:zlib';
import { messageOf, SiltError } from '../core/errors.js';
import type { Location, Store } from '../storage/store.js';
import type { DeletionVector } from './actions.js';
import { encodePath, fileLocation } from './paths.js';

const Z85 = '0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#';
const UUID_CHARACTERS = 20;
const PORTABLE_MAGIC = 1681511377;
const NATIVE_MAGIC = 1681511376;
const COOKIE_WITH_RUNS = 12347;
const COOKIE_WITHOUT_RUNS = 12346;
const MAX_ARRAY_CONTAINER = 4096;
/** This allows two gigabytes of positions. Without a bound, a few run-length encoded bytes could claim far more. */
const MAX_DELETED_ROWS = 2 ** 28;

/** Returns the file that holds a vector, or undefined for an inline vector. The file may lie outside the table. */
export function vectorLocation(table: Location, vector: DeletionVector): Location | undefined {
  const { storageType, pathOrInlineDv: text } = vector;
  if (storageType === 'i') return undefined;
  if (storageType === 'p') return fileLocation(table, text);
  const id = storageType === 'u' && text.length >= UUID_CHARACTERS && decodeZ85(text.slice(-UUID_CHARACTERS));
  if (!id) throw damaged(text, 'its descriptor is not valid');
  const uuid = id.toString('hex').replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
  const prefix = text.slice(0, -UUID_CHARACTERS);
  return fileLocation(table, encodePath(`${prefix && `${prefix}/`}deletion_vector_${uuid}.bin`));
}

/** Returns the zero-based positions of a file's deleted rows, in ascending order. */
export async function deletedRows(store: Store, table: Location, vector: DeletionVector): Promise<Float64Array> {
  const location = vectorLocation(table, vector);
  const { sizeInBytes, cardinality } = vector;
  // A file starts with its version byte, so the first vector is at offset 1.
  const start = vector.offset || 1;
  const framed =
    location === undefined ? undefined : await store.read(location, { start, end: start + sizeInBytes + 8 });
  try {
    const bitmap = framed ? unframe(framed, sizeInBytes) : decodeZ85(vector.pathOrInlineDv)?.subarray(0, sizeInBytes);
    if (!bitmap) throw new Error('it is not Z85 text');
    return decodeBitmap(bitmap, cardinality);
  } catch (error) {
    throw damaged(location ?? 'in the log', error instanceof RangeError ? 'it is cut short' : messageOf(error));
  }
}

function unframe(framed: Buffer, size: number): Buffer {
  const bitmap = framed.subarray(4, 4 + size);
  if (framed.readUInt32BE(0) !== size) throw new Error('its size is not what the log says');
  if (framed.readUInt32BE(4 + size) !== crc32(bitmap)) throw new Error('its checksum is wrong');
  return bitmap;
}

/**
 * Decodes Z85 with either padding. Spark pads the bytes to a whole group of four. Rust's encoder instead starts the
 * last group with a `#` for each missing byte.
 */
function decodeZ85(padded: string): Buffer | undefined {
  if (padded === '' || padded.length % 5 !== 0) return undefined;
  const lacking = /^#{0,3}/.exec(padded.slice(-5))?.[0].length ?? 0;
  const text = padded.slice(0, -5) + padded.slice(-5).slice(lacking).padStart(5, '0');
  const bytes = Buffer.alloc((text.length / 5) * 4);
  for (let group = 0; group < text.length / 5; group++) {
    const digits = [...text.slice(group * 5, group * 5 + 5)].map((character) => Z85.indexOf(character));
    const word = digits.reduce((sum, digit) => sum * 85 + digit, 0);
    if (digits.includes(-1) || word >= 2 ** 32) return undefined;
    bytes.writeUInt32BE(word, group * 4);
  }
  return bytes.copyWithin(-4, lacking - 4).subarray(0, bytes.length - lacking);
}

function decodeBitmap(bytes: Buffer, cardinality: number): Float64Array {
  if (cardinality > MAX_DELETED_ROWS) throw new Error(`it claims more than ${MAX_DELETED_ROWS} rows`);
  const rows = new Float64Array(cardinality);
  let count = 0;
  const emit = (row: number): void => {
    if (count === cardinality) throw new Error(`it holds more than the ${cardinality} rows that the log says`);
    if (count > 0 && row <= rows[count - 1]) throw new Error('its rows are out of order');
    rows[count++] = row;
  };
  if (bytes.readUInt32LE(0) === PORTABLE_MAGIC) {
    for (let bucket = 0, at = 12; bucket < bytes.readUInt32LE(4); bucket++) {
      at = readRoaring(bytes, at + 4, bytes.readUInt32LE(at) * 2 ** 32, emit);
    }
  } else if (bytes.readUInt32BE(0) === NATIVE_MAGIC) {
    // The protocol's own inline example has this layout: the buckets come in order, each preceded by its length.
    for (let bucket = 0, at = 8; bucket < bytes.readUInt32BE(4); bucket++) {
      at = readRoaring(bytes, at + 4, bucket * 2 ** 32, emit);
    }
  } else throw new Error('its format is unknown');
  if (count !== cardinality) throw new Error(`it holds ${count} rows, and the log says ${cardinality}`);
  return rows;
}

/** Reads one portable 32-bit Roaring bitmap, and returns where it ends. */
function readRoaring(bytes: Buffer, start: number, bucketBase: number, emit: (row: number) => void): number {
  const hasRuns = bytes.readUInt16LE(start) === COOKIE_WITH_RUNS;
  if (!hasRuns && bytes.readUInt32LE(start) !== COOKIE_WITHOUT_RUNS) throw new Error('it is no Roaring bitmap');
  const containers = hasRuns ? bytes.readUInt16LE(start + 2) + 1 : bytes.readUInt32LE(start + 4);
  const headers = start + 4 + (hasRuns ? Math.ceil(containers / 8) : 4);
  const hasOffsets = !hasRuns || containers >= 4;
  let at = headers + containers * (hasOffsets ? 8 : 4);
  for (let index = 0; index < containers; index++) {
    const base = bucketBase + bytes.readUInt16LE(headers + index * 4) * 65_536;
    const size = bytes.readUInt16LE(headers + index * 4 + 2) + 1;
    if (hasRuns && (bytes.readUInt8(start + 4 + (index >> 3)) >> (index & 7)) & 1) {
      const end = at + 2 + bytes.readUInt16LE(at) * 4;
      for (at += 2; at < end; at += 4) {
        const first = base + bytes.readUInt16LE(at);
        for (let row = first, last = first + bytes.readUInt16LE(at + 2); row <= last; row++) emit(row);
      }
    } else if (size <= MAX_ARRAY_CONTAINER) {
      for (const end = at + size * 2; at < end; at += 2) emit(base + bytes.readUInt16LE(at));
    } else {
      for (let low = 0; low < 65_536; low += 32, at += 4) {
        for (let word = bytes.readInt32LE(at); word !== 0; word &= word - 1) {
          emit(base + low + 31 - Math.clz32(word & -word));
        }
      }
    }
  }
  return at;
}

function damaged(where: string, reason: string): SiltError {
  return new SiltError('corrupt', 'CORRUPT_DELETION_VECTOR', `The deletion vector ${where} is damaged: ${reason}`);
}

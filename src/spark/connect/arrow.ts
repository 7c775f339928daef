/** Reads the one kind of Arrow stream that Silt asks Spark for: a single column of text, without nulls. */
import { invariant } from '../../core/errors.js';

const RECORD_BATCH = 3;
/** The positions of fields in the FlatBuffers tables `Message` and `RecordBatch`. */
const MESSAGE = { headerType: 1, header: 2, bodyLength: 3 };
const BATCH = { length: 0, buffers: 2, compression: 3 };
const BUFFER_ENTRY_BYTES = 16;

export function readTextColumn(stream: Buffer): string[] {
  const texts: string[] = [];
  const long = (at: number | undefined): number => (at === undefined ? 0 : Number(stream.readBigInt64LE(at)));
  const follow = (at: number | undefined): number => at! + stream.readUInt32LE(at);
  /** Returns the offset of a FlatBuffers field, or undefined if the field has its default value. */
  const fieldOf = (table: number, index: number): number | undefined => {
    const layout = table - stream.readInt32LE(table);
    const entry = 4 + 2 * index;
    const offset = entry < stream.readUInt16LE(layout) ? stream.readUInt16LE(layout + entry) : 0;
    return offset === 0 ? undefined : table + offset;
  };
  // Each message is a marker, the length of its description, the description and a body. A length of 0 ends them.
  for (let at = 0; at < stream.length && stream.readInt32LE(at + 4) > 0;) {
    const message = follow(at + 8);
    const body = at + 8 + stream.readInt32LE(at + 4);
    at = body + long(fieldOf(message, MESSAGE.bodyLength));
    if (stream.readUInt8(fieldOf(message, MESSAGE.headerType)) !== RECORD_BATCH) continue;
    const batch = follow(fieldOf(message, MESSAGE.header));
    invariant(fieldOf(batch, BATCH.compression) === undefined, 'Spark compressed an Arrow batch');
    const buffers = follow(fieldOf(batch, BATCH.buffers)) + 4;
    // The first buffer tells which values are null.
    const [offsets, data] = [1, 2].map((index) => body + long(buffers + index * BUFFER_ENTRY_BYTES));
    const start = (row: number): number => data + stream.readInt32LE(offsets + 4 * row);
    const rows = long(fieldOf(batch, BATCH.length));
    for (let row = 0; row < rows; row++) texts.push(stream.toString('utf8', start(row), start(row + 1)));
  }
  return texts;
}

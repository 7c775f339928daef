/**
 * Thrift's compact protocol without a schema, to change a few numbers in a Parquet footer and keep all else as it is.
 * The classes of parquetjs-lite would drop each field that is newer than they are.
 */

/** By field id. */
export type ThriftStruct = Map<number, ThriftValue>;

/** A list or a struct is taken apart. Anything else keeps its bytes. */
export interface ThriftValue {
  type: number;
  bytes?: Buffer;
  fields?: ThriftStruct;
  items?: ThriftValue[];
  itemType?: number;
}

const [STOP, TRUE, FALSE, BYTE, I16, I32, I64, DOUBLE, BINARY, LIST] = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9];
const STRUCT = 12;
/** A list's first byte holds a size below this, and a field's holds a step in the id up to this. */
const NIBBLE = 15;

/** Throws a RangeError for bytes that end too soon, or hold a type that Parquet does not use. */
export function decodeThrift(bytes: Buffer): ThriftStruct {
  let at = 0;
  const varint = (): number => {
    let value = 0;
    for (let scale = 1; ; scale *= 128) {
      const byte = bytes.readUInt8(at++);
      value += (byte & 0x7f) * scale;
      if (byte < 0x80) return value;
    }
  };
  const struct = (): ThriftStruct => {
    const fields: ThriftStruct = new Map();
    for (let id = 0, head = bytes.readUInt8(at++); head !== STOP; head = bytes.readUInt8(at++)) {
      id = head >> 4 ? id + (head >> 4) : varint() / 2;
      const type = head & NIBBLE;
      fields.set(id, type === TRUE || type === FALSE ? { type } : value(type));
    }
    return fields;
  };
  const list = (): ThriftValue => {
    const head = bytes.readUInt8(at++);
    const items: ThriftValue[] = [];
    for (let left = head >> 4 === NIBBLE ? varint() : head >> 4; left > 0; left--) items.push(value(head & NIBBLE));
    return { type: LIST, items, itemType: head & NIBBLE };
  };
  const value = (type: number): ThriftValue => {
    if (type === STRUCT) return { type, fields: struct() };
    if (type === LIST) return list();
    const start = at;
    if (type === STOP || type > BINARY) throw new RangeError(`Thrift type ${type} is not read`);
    const number = [I16, I32, I64, BINARY].includes(type) ? varint() : 0;
    at += type === BINARY ? number : type === DOUBLE ? 8 : type <= BYTE ? 1 : 0;
    if (at > bytes.length) throw new RangeError('A Thrift value ends too soon');
    return { type, bytes: bytes.subarray(start, at) };
  };
  return struct();
}

export function encodeThrift(root: ThriftValue): Buffer {
  const parts: Uint8Array[] = [];
  const write = ({ bytes, fields, items, itemType = STOP }: ThriftValue): void => {
    if (bytes) parts.push(bytes);
    if (items) {
      parts.push(Uint8Array.of((Math.min(items.length, NIBBLE) << 4) | itemType));
      if (items.length >= NIBBLE) parts.push(Uint8Array.from(varintOf(items.length)));
      items.forEach(write);
    }
    let last = 0;
    for (const [id, field] of fields ?? []) {
      const isNear = id > last && id - last <= NIBBLE;
      parts.push(
        isNear ? Uint8Array.of(((id - last) << 4) | field.type) : Uint8Array.of(field.type, ...varintOf(2 * id)),
      );
      write(field);
      last = id;
    }
    if (fields) parts.push(Uint8Array.of(STOP));
  };
  write(root);
  return Buffer.concat(parts);
}

export function structValue(fields: ThriftStruct): ThriftValue {
  return { type: STRUCT, fields };
}

/** A field that holds a whole number, which is not negative. */
export function numberAt(fields: ThriftStruct, id: number): number | undefined {
  const twice = fields.get(id)?.bytes?.reduceRight((sum, byte) => sum * 128 + (byte & 0x7f), 0);
  return twice === undefined ? undefined : twice / 2;
}

/** Changes such a field, if it is there. */
export function changeNumber(fields: ThriftStruct, id: number, change: (value: number) => number): void {
  const [field, value] = [fields.get(id), numberAt(fields, id)];
  if (field && value !== undefined)
    fields.set(id, { type: field.type, bytes: Buffer.from(varintOf(2 * change(value))) });
}

/** The structs of a field that holds one, or a list of them. */
export function structsAt(fields: ThriftStruct, id: number): ThriftStruct[] {
  const field = fields.get(id);
  return (field?.items ?? [field]).flatMap((each) => each?.fields ?? []);
}

/** Seven bits to a byte, lowest first. */
export function varintOf(value: number): number[] {
  const bytes: number[] = [];
  let rest = value;
  for (; rest > 0x7f; rest = Math.floor(rest / 128)) bytes.push((rest % 128) | 0x80);
  bytes.push(rest);
  return bytes;
}

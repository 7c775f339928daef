/**
 * parquetjs-lite allocates a Buffer for each byte of its page headers and footer, which for a few rows is most of its
 * work. This has its own Thrift protocol write the same bytes into one array.
 */

interface Protocol {
  writeByte(byte: number): void;
  writeVarint32(value: number): void;
  writeI64(value: unknown): void;
  writeString(text: string): void;
  writeBinary(bytes: Buffer): void;
}

export type ProtocolClass = new (transport: { write(bytes: Uint8Array): void }) => Protocol;

export interface Struct {
  write(protocol: Protocol): void;
}

export function thriftSerializer(CompactProtocol: ProtocolClass): (struct: Struct) => Buffer {
  let output: number[] = [];
  class IntoArray extends CompactProtocol {
    override writeByte(byte: number): void {
      output.push(byte);
    }

    override writeVarint32(value: number): void {
      let rest = value >>> 0;
      for (; rest > 0x7f; rest >>>= 7) output.push((rest & 0x7f) | 0x80);
      output.push(rest);
    }

    /** Its own calls `new Buffer`, for which Node takes a stack trace. */
    override writeString(text: string): void {
      this.writeBinary(Buffer.from(text));
    }

    override writeI64(value: unknown): void {
      if (typeof value === 'number' && value >= 0 && value < 2 ** 31) this.writeVarint32(value * 2);
      else super.writeI64(value);
    }
  }
  const transport = { write: (bytes: Uint8Array): void => bytes.forEach((byte) => output.push(byte)) };
  return (struct) => {
    output = [];
    struct.write(new IntoArray(transport));
    return Buffer.from(output);
  };
}

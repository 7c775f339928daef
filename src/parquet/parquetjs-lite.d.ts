/** parquetjs-lite ships no types. These cover the part of its public API that Silt uses. */
declare module 'parquetjs-lite' {
  interface ParquetWriter {
    appendRow(row: Record<string, unknown>): Promise<void>;
    close(): Promise<void>;
  }

  const library: {
    ParquetSchema: new (fields: Record<string, object>) => object;
    ParquetWriter: {
      openStream(schema: object, output: NodeJS.WritableStream, options: object): Promise<ParquetWriter>;
    };
  };
  export default library;
}

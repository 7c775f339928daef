import { createRequire } from 'node:module';
import t from 'tap';
import { thriftSerializer } from '#silt/parquet/lite-thrift.js';

const require = createRequire(import.meta.url);
const { serializeThrift } = require('parquetjs-lite/lib/util');
const { ColumnMetaData } = require('parquetjs-lite/gen-nodejs/parquet_types');
const { TCompactProtocol } = require('parquetjs-lite/modules/thrift-lite');

t.test("it writes the bytes that parquetjs-lite's own serializer does", async (t) => {
  const serialize = thriftSerializer(TCompactProtocol);
  const edges = [6, 7, 13, 14, 20, 27, 30, 31, 32, 40].flatMap((bits) => [2 ** bits - 1, 2 ** bits]);
  for (const number of [0, 1, -1, ...edges]) {
    const struct = new ColumnMetaData({
      type: number | 0,
      encodings: Array.from({ length: 20 }, (_, i) => i),
      path_in_schema: ['é'.repeat(100), ''],
      codec: 1,
      num_values: number,
      total_uncompressed_size: number,
      total_compressed_size: number,
      data_page_offset: number,
    });
    t.same(serialize(struct), serializeThrift(struct), `with ${number}`);
  }
});

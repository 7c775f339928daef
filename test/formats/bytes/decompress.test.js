import { gzipSync } from 'node:zlib';
import t from 'tap';
import { bufferContent, CHUNK_BYTES } from '#silt/formats/bytes/content.js';
import { gunzip } from '#silt/formats/bytes/gunzip.js';
import { decode, grow, refusals, values, written } from '../../support/decode.js';

t.test('a gzip or zstd file gives rows only once it is whole and undamaged', async (t) => {
  const zstd = (rows) => written(`SELECT range AS a FROM range(${rows})`, "FORMAT json, COMPRESSION 'zstd'");
  const gzip = async (rows) => gzipSync(Array.from({ length: rows }, (_, a) => `{"a":${a}}\n`).join(''));
  for (const [name, pack] of Object.entries({ gzip, zstd })) {
    const [large, small] = [await pack(30_000), await pack(2)];
    const steps = await grow({}, [large.subarray(0, -5), true], [large.subarray(-5), false], [small, false]);
    t.strictSame(
      steps.map(({ result }) => [result.outcome, result.rows]),
      [
        ['waiting', 0],
        ['complete', 30_000],
        ['complete', 2],
      ],
      name,
    );
    t.equal(steps[1].rows.at(-1), '{"a":29999}');
    t.equal((await decode(Buffer.concat([small, small]))).rows.length, 4);
    t.match((await decode(Buffer.concat([small, Buffer.from('other bytes')]))).result, { outcome: 'failed', rows: 0 });
  }
  const flipped = await gzip(1000);
  flipped[flipped.length - 6] ^= 1;
  t.match((await decode(flipped)).result, { outcome: 'failed', reason: 'damaged', rows: 0 });
  t.equal((await decode(Buffer.concat([await gzip(2), Buffer.alloc(600_000)]))).rows.length, 2, 'padding');
  t.strictSame(refusals(await decode(gzipSync('{"a":1}\n{"a":'))), [[2, '{"a":']], 'a whole file will not grow');
  // The zstd tool writes a checksum, which DuckDB does not.
  const checked = Buffer.from('28b52ffd04584100007b2261223a317d0ae2efece0', 'hex');
  t.strictSame(values(await decode(checked)), [[1]]);
  checked[checked.indexOf('1}')] = 0x32;
  t.match((await decode(checked)).result, { outcome: 'failed', reason: 'checksum' });
});

t.test('gunzip tells data that is cut short from data that is damaged', async (t) => {
  const read = async (parts, options) => {
    let size = 0;
    try {
      for await (const { bytes } of gunzip(bufferContent(Buffer.concat(parts)), options)) size += bytes.length;
      return size;
    } catch (error) {
      return `${error.outcome}: ${error.message}`;
    }
  };
  const member = gzipSync('abc');
  t.equal(await read([member, member, Buffer.alloc(2 * CHUNK_BYTES)]), 6);
  t.equal(await read([member.subarray(0, -5)]), 'waiting: The gzip data is cut short');
  t.equal(await read([member.subarray(0, -5)], { isPrefix: true }), 3);
  t.match(await read([member, Buffer.from('other bytes')]), 'failed: The gzip data is damaged');
  for (const zeros of [1, CHUNK_BYTES - member.length]) {
    t.equal(await read([member, Buffer.alloc(zeros), member]), 'failed: The gzip data is followed by other bytes');
  }
});

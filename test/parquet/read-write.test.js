import { deepStrictEqual } from 'node:assert';
import { mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { parseSchema } from '#silt/core/ddl.js';
import { createEngine } from '#silt/engine/engine.js';
import { writeParquet } from '#silt/parquet/files.js';
import { readLayouts } from '#silt/parquet/footer.js';
import { PlainParquetFile } from '#silt/parquet/plain-parquet.js';
import { readParquet } from '#silt/parquet/read.js';
import { MAX_LITE_VALUES } from '#silt/parquet/small-writer.js';
import { tempFolder } from '../support/folders.js';
import { seeded } from '../support/random.js';
import { randomSmallRows } from '../support/small-rows.js';
import { EVERY_TYPE, FLAT, randomRows } from '../support/values.js';

process.env.TZ = 'Asia/Kolkata';
const engine = createEngine({ scratchDir: tempFolder() });
t.teardown(() => engine.close());

const inJob = (work) => engine.withJob({ kind: 'query' }, work);

t.test('every type passes through Parquet unchanged, by either writer', (t) =>
  inJob(async (job) => {
    for (const [schema, count, generate = randomRows] of [
      [FLAT, 1, randomSmallRows],
      [FLAT, 13, randomSmallRows],
      [FLAT, 180, randomSmallRows],
      [FLAT.slice(4, 9), 400, randomSmallRows],
      [FLAT, 0],
      [FLAT, 1],
      [FLAT, 13],
      [FLAT, 1000],
      [FLAT, 3000],
      [EVERY_TYPE, 300],
    ]) {
      const rows = generate(seeded(count), schema, count);
      const path = job.scratchPath('parquet');
      t.equal(await writeParquet(job, { schema, rows }, path), count);
      const read = await job.collect(await readParquet(job, [path], schema));
      t.doesNotThrow(() => deepStrictEqual(read, rows), `${schema.length} columns, ${count} rows`);
    }
  }),
);

t.test('files of different layouts are read under one schema', (t) =>
  inJob(async (job) => {
    const files = [
      [
        'file_index INT, s STRUCT<a: INT>, l ARRAY<STRUCT<x: INT>>',
        [
          [1, [1], [[1], null]],
          [2, null, null],
        ],
      ],
      ['l ARRAY<STRUCT<y: INT>>, S STRUCT<b: STRING, A: BIGINT>, file_row_number INT', [[[[5], null], ['b', 2n], 9]]],
      [
        'm MAP<STRING, STRUCT<u: FLOAT>>',
        [
          [
            [
              ['k', [1.5]],
              ['n', null],
            ],
          ],
        ],
      ],
    ];
    const paths = files.map(() => job.scratchPath('parquet'));
    for (const [i, [ddl, rows]] of files.entries())
      await writeParquet(job, { schema: parseSchema(ddl), rows }, paths[i]);
    const schema = parseSchema(
      'file_index BIGINT, s STRUCT<a: BIGINT, b: STRING>, l ARRAY<STRUCT<x: INT>>, m MAP<STRING, STRUCT<v: INT, u: DOUBLE>>',
    );
    t.strictSame(await job.collect(await readParquet(job, paths, schema, { positions: true })), [
      [1n, [1n, null], [[1], null], null, 0, 0n],
      [2n, null, null, null, 0, 1n],
      [null, [2n, 'b'], [[null], null], null, 1, 0n],
      [
        null,
        null,
        null,
        [
          ['k', [null, 1.5]],
          ['n', null],
        ],
        2,
        0n,
      ],
    ]);
    await t.rejects(readParquet(job, paths, parseSchema('s ARRAY<INT>')), { code: 'PARQUET_TYPE_MISMATCH' });
  }),
);

t.test('paths are read neither as globs nor as partitions', (t) =>
  inJob(async (job) => {
    const folder = join(tempFolder(), "n=7/it's \\[a]");
    mkdirSync(folder, { recursive: true });
    const names = ['*.parquet', 'a.parquet', '[a].parquet', '?.parquet'];
    for (const schema of [parseSchema('n INT'), parseSchema('n INT, l ARRAY<INT>')]) {
      for (const [i, name] of names.entries()) await writeParquet(job, { schema, rows: [[i]] }, join(folder, name));
      for (const [i, name] of names.entries()) {
        const rows = await job.collect(await readParquet(job, [join(folder, name)], schema));
        t.strictSame(
          rows.map(([n]) => n),
          [i],
          name,
        );
      }
    }
  }),
);

t.test('parquetjs-lite writes a small flat batch, unless it would change a value or a name', (t) =>
  inJob(async (job) => {
    const cases = [
      ['parquet.js', 'n BIGINT, x DOUBLE, d DATE, t TIMESTAMP', [[2n ** 53n - 1n, -Infinity, 0, 2n ** 53n + 1n]]],
      ['parquet.js', '`a,b` INT, constructor INT', [[1, null]]],
      ['parquet.js', 'n INT', Array(MAX_LITE_VALUES).fill([1])],
      ['DuckDB', 'n INT', Array(MAX_LITE_VALUES + 1).fill([1])],
      ['DuckDB', 'n BIGINT', [[2n ** 53n + 1n]]],
      ['DuckDB', 'x DOUBLE', [[NaN]]],
      ['DuckDB', 'x FLOAT', [[-0]]],
      ['DuckDB', 'd DATE', [[-1]]],
      ['DuckDB', 't TIMESTAMP', [[-1n]]],
      ['DuckDB', 'a INT, `1` INT', [[1, 2]]],
      ['DuckDB', '`__proto__` INT', [[1]]],
    ];
    for (const [writer, ddl, rows] of cases) {
      const [schema, path] = [parseSchema(ddl), job.scratchPath('parquet')];
      await writeParquet(job, { schema, rows }, path);
      t.ok(readFileSync(path).includes(writer), `${writer} writes ${ddl}`);
      const read = await job.collect(await readParquet(job, [path], schema));
      t.doesNotThrow(() => deepStrictEqual(read, rows));
      const [layout] = await readLayouts(job, [path]);
      t.strictSame(
        layout.children.map(({ name }) => name),
        schema.map(({ name }) => name),
      );
    }
  }),
);

t.test('DuckDB reads a plain scratch file with any pattern of nulls', (t) =>
  inJob(async (job) => {
    const random = seeded(1);
    const path = job.scratchPath('parquet');
    const file = new PlainParquetFile(path, ['INT32']);
    const expected = [];
    for (const rows of [1, 7, 8, 9, 5000]) {
      for (const nullChance of [0, 0.02, 0.5, 1]) {
        const column = Array.from({ length: rows }, (_, i) => (random.chance(nullChance) ? null : i));
        const values = new Uint8Array(Int32Array.from(column.filter((value) => value !== null)).buffer);
        file.addRowGroup(rows, [{ values, nulls: [...column.keys()].filter((i) => column[i] === null) }]);
        expected.push(...column);
      }
    }
    file.finish();
    file.close();
    const read = await job.collect(await readParquet(job, [path], parseSchema('c0 INT')));
    t.doesNotThrow(() => deepStrictEqual(read.flat(), expected));
  }),
);

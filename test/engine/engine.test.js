import { deepStrictEqual } from 'node:assert';
import { readdirSync, writeFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import t from 'tap';
import { parseSchema } from '#silt/core/ddl.js';
import { createEngine } from '#silt/engine/engine.js';
import { writeParquet } from '#silt/parquet/files.js';
import { readParquet } from '#silt/parquet/read.js';
import { tempFolder } from '../support/folders.js';
import { seeded } from '../support/random.js';
import { EVERY_TYPE, randomRows } from '../support/values.js';

process.env.TZ = 'Asia/Kolkata';
const engine = createEngine({ scratchDir: tempFolder() });
t.teardown(() => engine.close());

const inJob = (work, options) => engine.withJob({ kind: 'query', ...options }, work);
const query = (ddl, sql) => ({ schema: parseSchema(ddl), sql });
const ENDLESS = query('n BIGINT', 'SELECT count(*) FROM range(1000000000000000) WHERE range % 7 = 9 - range % 2');

async function drain(job, set) {
  const rows = [];
  for await (const chunk of job.stream(set)) rows.push(...chunk);
  return rows;
}

t.test('every type passes through DuckDB unchanged', (t) =>
  inJob(async (job) => {
    const rows = randomRows(seeded(1), EVERY_TYPE, 5000);
    const loaded = await job.load(EVERY_TYPE, [rows.slice(0, 7), rows.slice(7)]);
    const collected = await job.collect(loaded);
    t.doesNotThrow(() => deepStrictEqual(collected, rows));
    const streamed = await drain(job, await job.materialize(loaded));
    t.doesNotThrow(() => deepStrictEqual(streamed, rows));
  }),
);

t.test('text keeps a leading U+FEFF at any depth, and a struct field may be called __proto__', (t) =>
  inJob(async (job) => {
    const schema = parseSchema('s STRING, n STRUCT<`__proto__`: ARRAY<STRING>, `1`: MAP<STRING, STRING>>');
    const rows = ['\uFEFF', '\uFEFF is not a byte order mark here'].map((text) => [text, [[text], [[text, text]]]]);
    t.strictSame(await job.collect(await job.load(schema, [rows])), rows);
  }),
);

t.test('union keeps the order of blocks and relations', (t) =>
  inJob(async (job) => {
    const schema = parseSchema('n INT');
    const sets = [
      { schema, rows: [[1]] },
      query('n INT', 'SELECT 2'),
      { schema, rows: [[3]] },
      { schema, rows: [[4]] },
    ];
    t.strictSame(await job.collect(await job.union(schema, sets)), [[1], [2], [3], [4]]);
    t.strictSame(await job.collect(await job.union(schema, [])), []);
  }),
);

t.test('the session is UTC, locked, and loads no extension', (t) =>
  inJob(async (job) => {
    t.strictSame(await job.collect(query('t TIMESTAMP', "SELECT TIMESTAMPTZ '1970-01-01 00:00:01'")), [[1_000_000n]]);
    await t.rejects(job.run("SET TimeZone = 'Asia/Tokyo'"), /locked/);
    const automatic = "current_setting('autoload_known_extensions'), current_setting('autoinstall_known_extensions')";
    t.strictSame(await job.collect(query('a BOOLEAN, b BOOLEAN', `SELECT ${automatic}`)), [[false, false]]);
  }),
);

t.test('failures are SiltErrors that do not quote our SQL', (t) =>
  inJob(async (job) => {
    const schema = parseSchema('n INT');
    const damaged = job.scratchPath('parquet');
    writeFileSync(damaged, 'not Parquet at all');
    const read = async (path) => job.collect(await readParquet(job, [path], schema));
    await t.rejects(read(damaged), { kind: 'corrupt', code: 'PARQUET_DAMAGED' });
    await t.rejects(read(`${damaged}.gone`), { code: 'FILE_NOT_FOUND', message: /^[^\n]*$/ });
    if (process.platform === 'linux') {
      for (const set of [query('n INT', 'SELECT 1'), { schema, rows: [[1]] }]) {
        await t.rejects(writeParquet(job, set, '/dev/full'), { kind: 'transient', code: 'DISK_FULL' });
      }
    }
    const late = query('n INT', "SELECT CASE WHEN range = 9000000 THEN error('late') ELSE 1 END FROM range(9000001)");
    await t.rejects(async () => {
      for await (const chunk of job.stream(late)) void chunk;
    }, /late/);
  }),
);

t.test('a job refuses calls while it streams a result, and works again once the caller stops reading', (t) =>
  inJob(async (job) => {
    for await (const chunk of job.stream(query('n BIGINT', 'FROM range(100000000)'))) {
      await t.rejects(job.run('SELECT 1'), /while it streamed/);
      t.strictSame(chunk[0], [0n]);
      break;
    }
    t.strictSame(await job.collect(query('n INT', 'SELECT 1')), [[1]]);
  }),
);

t.test('endless queries leave room for streams and syncs, and stop when aborted', async (t) => {
  const controller = new AbortController();
  const reason = new Error('the client left');
  const queries = ['query', 'query', 'query', 'query', 'maintenance', 'maintenance'].map((kind, i) =>
    inJob((job) => (i % 2 ? job.collect(ENDLESS) : drain(job, ENDLESS)), { kind, signal: controller.signal }),
  );
  const outcomes = Promise.allSettled(queries);
  for (let i = 0; i < 5; i++) {
    t.strictSame(await inJob((job) => job.collect(query('n INT', 'SELECT 1')), { kind: 'stream' }), [[1]]);
    const file = await open(join(tempFolder(), 'synced'), 'w');
    await file.sync().finally(() => file.close());
  }
  controller.abort(reason);
  t.ok((await outcomes).every((outcome) => outcome.reason === reason));
});

t.test(
  'work beyond the memory limit spills or fails with MEMORY_LIMIT, and closing deletes all scratch files',
  async (t) => {
    const scratchDir = tempFolder();
    const small = createEngine({ scratchDir, memoryLimitBytes: 128 * 2 ** 20 });
    await small.withJob({ kind: 'query' }, async (job) => {
      const wide = await job.materialize(
        query('a BIGINT, b BIGINT', 'SELECT hash(range) // 2, hash(-range) // 2 FROM range(10000000)'),
      );
      t.strictSame(await job.collect(query('n BIGINT', `SELECT count(c0) FROM (${wide.sql})`)), [[10_000_000n]]);
      await t.rejects(job.run('SELECT list(range) FROM range(100000000)'), {
        code: 'MEMORY_LIMIT',
        message: /128 MiB/,
      });
    });
    const running = t.rejects(
      small.withJob({ kind: 'query' }, (job) => job.collect(ENDLESS)),
      { code: 'ENGINE_CLOSED' },
    );
    await small.close();
    await running;
    t.strictSame(readdirSync(scratchDir), []);
  },
);

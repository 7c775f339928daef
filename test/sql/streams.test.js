import { existsSync, mkdirSync, utimesSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import t from 'tap';
import { filePrefix } from '#silt/stream/file-names.js';
import { startDaemon } from '../support/daemon.js';
import { waitFor } from '../support/wait.js';

t.test('SQL on the sink of a running stream', async (t) => {
  const silt = await startDaemon(t);
  const source = { path: '/in', format: 'json', schema: 'id INT, n INT', maxFilesPerTrigger: 1 };
  const { id } = await silt.define('iot', { source, sink: { path: '/sink' } });
  await silt.upload('/in/0.json', '{"id":0,"n":0}\n{"id":"bad"}\n');
  await silt.drain('iot');
  await silt.sql("CREATE TABLE live USING DELTA LOCATION '/sink'");

  async function arrive() {
    for (let i = 1; i <= 20; i++) await silt.upload(`/in/${i}.json`, `{"id":${i},"n":0}\n`);
  }
  async function change() {
    for (let i = 0; i < 5; i++) await silt.sql('UPDATE live SET n = n + 1 WHERE id = 0; OPTIMIZE live');
  }
  await Promise.all([arrive(), change()]);
  await silt.drain('iot');
  t.strictSame(await silt.sql('SELECT count(*) AS rows, sum(id) AS ids, sum(n) AS n FROM live'), [
    { rows: 21, ids: 210, n: 5 },
  ]);
  const receipts = "SELECT path, f.rows, r.line FROM stream_files('iot') f JOIN stream_rejects(:name) r USING (path)";
  t.strictSame(await silt.sql(receipts, { params: { name: 'iot' } }), [{ path: '/in/0.json', rows: 1, line: 2 }]);

  const [landed, pending] = [0, 21].map((batch) => join(silt.dataDir, 'sink', `${filePrefix(id, batch, id)}.parquet`));
  for (const path of [landed, pending]) writeFileSync(path, '');
  await silt.sql('SET spark.databricks.delta.retentionDurationCheck.enabled = false; VACUUM live RETAIN 0 HOURS');
  t.strictSame([landed, pending].map(existsSync), [false, true], 'VACUUM spares a batch that is about to land');
});

t.test("a stream's sink keeps its name for as long as the stream exists", async (t) => {
  const silt = await startDaemon(t);
  await silt.define('iot', { source: { path: '/in' }, sink: { table: 'Live' } });
  await silt.upload('/in/0.json', '{"id":0}\n');
  await silt.drain('iot');
  await t.rejects(silt.sql('ALTER TABLE default.live RENAME TO old'), /TABLE_IN_USE.*stream iot/);
  await silt.delete('/v1/streams/iot');
  t.strictSame(await silt.sql('ALTER TABLE live RENAME TO old; TABLE old'), [{ id: 0 }]);
});

t.test("VACUUM and DROP spare a stream's source and archive inside a table", async (t) => {
  const silt = await startDaemon(t);
  const table = '/warehouse/default.db/host';
  await silt.sql('CREATE TABLE host AS SELECT 1 AS a');
  const source = { path: `${table}/raw/in`, cleanSource: 'archive', sourceArchiveDir: `${table}/old` };
  await silt.ok('PUT', '/v1/streams/iot?start=false', { source, sink: { table: 'live' } });
  const files = ['raw/in/a.json', 'old/b.json', 'raw/junk.json'].map((path) => join(silt.dataDir, table, path));
  for (const path of files) {
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, '{"id":1}\n');
    utimesSync(path, 0, 0);
  }
  for (const statement of ['VACUUM host', 'DROP TABLE host']) {
    await silt.sql(statement);
    t.strictSame(files.map(existsSync), [true, true, false], statement);
  }
});

t.test('a stream goes on while queries take all they can, and they stop when their clients leave', async (t) => {
  const silt = await startDaemon(t);
  const { queries } = silt.daemon;
  const clients = new AbortController();
  const sql = 'SELECT max(a.id * b.id % 7) FROM range(1000000) a CROSS JOIN range(1000000) b';
  const url = `${silt.url}/v1/sql?${new URLSearchParams({ sql })}`;
  const replies = Promise.allSettled(Array.from({ length: 8 }, () => fetch(url, { signal: clients.signal })));
  await waitFor(() => queries.running === 8);
  // A nested column and a query both need DuckDB.
  const source = { path: '/in', format: 'json', schema: 'ids ARRAY<INT>' };
  await silt.define('iot', { source, query: 'SELECT *, size(ids) AS n FROM source', sink: { table: 'live' } });
  await silt.upload('/in/0.json', '{"ids":[1,2]}\n');
  await silt.drain('iot');
  t.equal(queries.running, 8);
  clients.abort();
  await replies;
  await waitFor(() => queries.running === 0);
  t.strictSame(await silt.sql('TABLE live'), [{ ids: [1, 2], n: 2 }]);
});

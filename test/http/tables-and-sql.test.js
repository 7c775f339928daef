import { readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import Value from 'typebox/value';
import { CommitViewSchema, TableViewSchema } from '#silt/daemon/views.js';
import { startDaemon } from '../support/daemon.js';
import { projectRoot } from '../support/folders.js';
import { outcome } from '../support/requests.js';

const silt = await startDaemon(t);
await silt.sql(`
  CREATE TABLE readings (id INT NOT NULL, site STRING, \`a,b\` DOUBLE) USING DELTA PARTITIONED BY (site)
    LOCATION '/delta/readings' TBLPROPERTIES ('team' = 'north');
  INSERT INTO readings VALUES (1, 'roof', 1.5), (2, 'roof', NULL);
  INSERT INTO readings VALUES (3, 'cellar', -2);
  CREATE TABLE secrets USING DELTA AS SELECT 1 AS id`);

const rows = (query, table = 'readings') => silt.get(`/v1/tables/${table}/rows?${new URLSearchParams(query)}`);
const ask = (sql, more) => silt.get(`/v1/sql?${new URLSearchParams({ sql, ...more })}`);

t.test('tables are listed and described, with their history', async (t) => {
  await silt.define('idle', { source: { path: '/in' }, sink: { path: '/delta/idle' } });
  t.match((await silt.ok('GET', '/v1/tables')).tables, [
    { name: 'default.readings', path: '/delta/readings', managed: false, version: 2, numFiles: 2 },
    { name: 'default.secrets', path: '/warehouse/default.db/secrets', managed: true },
    { name: '/delta/idle', streams: ['idle'], version: null },
  ]);
  const detail = await silt.ok('GET', '/v1/tables/readings');
  t.hasStrict(detail, {
    path: '/delta/readings',
    version: 2,
    columns: [
      { name: 'id', type: 'int' },
      { name: 'site', type: 'string' },
      { name: 'a,b', type: 'double' },
    ],
    notNullColumns: ['id'],
    partitionColumns: ['site'],
    numFiles: 2,
    properties: { team: 'north' },
  });
  t.ok(Value.Check(TableViewSchema, detail));
  for (const name of ['default.READINGS', '%2Fdelta%2Freadings', 'delta%2Freadings']) {
    t.strictSame(await silt.ok('GET', `/v1/tables/${name}`), detail);
  }
  for (const tail of ['none', '%2Fdelta%2Fnone', 'none/rows', '%2Fdelta%2Fnone/rows', '%2Fdelta%2Fnone/history']) {
    t.equal(outcome(await silt.get(`/v1/tables/${tail}`)), '404 TABLE_NOT_FOUND', tail);
  }
  const { history } = await silt.ok('GET', '/v1/tables/readings/history?limit=2');
  t.hasStrict(history, [{ version: 2, operation: 'WRITE', operationMetrics: { numOutputRows: '1' } }, { version: 1 }]);
  t.equal(history.length, 2);
  t.ok(Value.Check(CommitViewSchema, history[0]));
});

t.test('the rows route applies each of its query parameters', async (t) => {
  const ids = async (query) => (await silt.rows('readings', { orderBy: 'id', ...query })).map(({ id }) => id);
  t.strictSame(await ids({ where: "site = 'roof' AND `a,b` IS NULL" }), [2]);
  t.strictSame(await ids({ orderBy: 'site, id DESC', offset: 1, where: '', _: 'cache-buster' }), [2, 1]);
  t.strictSame(await ids({ versionAsOf: 1 }), [1, 2]);
  t.strictSame(await ids({ versionAsOf: 0 }), []);
  const { history } = await silt.ok('GET', '/v1/tables/readings/history');
  t.strictSame(await ids({ timestampAsOf: history[1].timestamp }), [1, 2]);
  t.strictSame((await rows({ columns: '`a,b`, id', orderBy: 'id', limit: 1 })).body, {
    version: 2,
    columns: [
      { name: 'a,b', type: 'double' },
      { name: 'id', type: 'int' },
    ],
    rows: [{ 'a,b': 1.5, id: 1 }],
    truncated: true,
  });
  t.equal((await rows({ limit: 3 })).body.truncated, false);
  const wrong = [
    { limit: -1 },
    { limit: 'x' },
    { format: 'xml' },
    { columns: 'nope' },
    { where: 'id >' },
    { versionAsof: 1 },
    { timestampAsOf: 'then' },
    { versionAsOf: 1, timestampAsOf: '2026-01-01' },
  ];
  for (const query of wrong) t.equal((await rows(query)).status, 400, JSON.stringify(query));
  t.match((await rows({ versionAsOf: 9 })).body.error.message, /9/);
});

t.test('where and orderBy see only the table', async (t) => {
  const attempts = [
    'id IN (SELECT id FROM secrets)',
    'EXISTS (SELECT 1 FROM delta.`/warehouse/default.db/secrets`)',
    'true) UNION ALL SELECT id, NULL, NULL FROM secrets --',
    'true; DROP TABLE secrets',
    "read_text('package.json') IS NOT NULL",
  ];
  for (const text of attempts) {
    for (const key of ['where', 'orderBy'])
      t.match(String((await rows({ [key]: text })).status), /^40[03]$/, `${key} ${text}`);
  }
});

t.test('the streamed formats carry the whole result', async (t) => {
  const csv = await rows({ format: 'csv', orderBy: 'id' }, '%2Fdelta%2Freadings');
  t.equal(csv.text, 'id,site,"a,b"\n1,roof,1.5\n2,roof,\n3,cellar,-2\n');
  t.match(Object.fromEntries(csv.headers), {
    'content-type': /^text\/csv/,
    'content-disposition': /readings.csv/,
    'silt-version': '2',
  });
  t.equal((await rows({ format: 'csv', where: 'false', columns: 'id' })).text, 'id\n');
  t.equal((await rows({ format: 'ndjson', columns: 'id', orderBy: 'id', limit: 2 })).text, '{"id":1}\n{"id":2}\n');
  await silt.upload('/copy.parquet', (await rows({ format: 'parquet' })).bytes);
  t.strictSame(
    await silt.sql('SELECT * FROM parquet.`/copy.parquet` ORDER BY id'),
    await silt.rows('readings', { orderBy: 'id' }),
  );
  const many = 'SELECT id FROM range(5000)';
  t.match((await ask(many)).body.results[0], { rows: { length: 1000 }, truncated: true });
  t.equal((await ask(many, { format: 'ndjson' })).text.split('\n').length, 5001);
  t.equal((await ask('SELECT nope', { format: 'csv' })).status, 400);
  const late = 'SELECT 1 / (id - 900000) FROM range(1000000)';
  const failed = await ask(late, { format: 'csv' }).then(
    ({ status }) => status,
    () => 'cut off',
  );
  t.ok(failed === 'cut off' || failed === 400, 'a failure midway never passes for a whole result');
});

t.test('values keep every digit, and text stays text in a spreadsheet', async (t) => {
  const { text } = await ask(`SELECT 9223372036854775807 AS a, 1.10 AS b, TIMESTAMP '2026-03-29 02:30:00.25+02:00' AS c,
    X'FF00' AS d, double('NaN') AS e, double('-Infinity') AS f, array(named_struct('x', 1)) AS g, 1 AS a`);
  t.match(
    text,
    '{"a":9223372036854775807,"b":"1.10","c":"2026-03-29T00:30:00.250000Z","d":"/wA=","e":"NaN","f":"-Infinity","g":[{"x":1}],"a_1":1}',
  );
  const cells = ['=1+1', '+SUM(A1)', '-2+3', '@x', '\t=1', ' =1', '-5', 'a;=1', '', 'say "hi"'];
  const csv = await silt.post('/v1/sql', {
    sql: 'SELECT explode(:cells) AS `=name`',
    params: { cells },
    format: 'csv',
  });
  const expected = [
    "'=name",
    "'=1+1",
    "'+SUM(A1)",
    "'-2+3",
    "'@x",
    `"'\t=1"`,
    "' =1",
    '-5',
    '"a;=1"',
    '""',
    '"say ""hi"""',
    '',
  ];
  t.strictSame(csv.text.split('\n'), expected);
});

t.test('the SQL route runs statements in order, with parameters and sessions', async (t) => {
  const failed = await silt.post('/v1/sql', {
    sql: 'INSERT INTO secrets VALUES (2);\nSELECT nope FROM secrets;\nDROP TABLE secrets',
  });
  t.match(failed, {
    status: 400,
    body: { results: { length: 1 }, error: { statementIndex: 1, line: 2, column: Number } },
  });
  t.strictSame(await silt.sql('SELECT count(*) AS n FROM secrets'), [{ n: 2 }]);
  const body = '{"sql":"SELECT :a AS a, :b AS b, :c AS c","params":{"a":9007199254740993,"b":"\'; --","c":null}}';
  t.match((await silt.post('/v1/sql', body)).text, `{"a":9007199254740993,"b":"'; --","c":null}`);
  t.strictSame(await silt.sql('CREATE TEMP VIEW v AS SELECT 7 AS n', { session: 'one' }), []);
  t.strictSame(await silt.sql('SELECT * FROM v', { session: 'one' }), [{ n: 7 }]);
  for (const session of ['two', undefined])
    t.equal((await silt.post('/v1/sql', { sql: 'SELECT * FROM v', session })).status, 404);
  t.equal((await silt.post('/v1/sql', { sql: 'SELECT 1 AS a; SELECT 2 AS b', format: 'csv' })).text, 'b\n2\n');
  t.equal((await ask('DELETE FROM secrets')).status, 403);
  t.equal((await ask('SELECT 1; SELECT 2')).status, 400);
  t.equal(outcome(await silt.post('/v1/sql', { query: 'SELECT 1' })), '400 INVALID_REQUEST');
});

t.test("the manual's Grafana query reads only the files in its time range", async (t) => {
  await silt.sql(`CREATE TABLE iot USING DELTA LOCATION '/iot' AS
    SELECT TIMESTAMP '2020-01-01' AS time, 'a' AS device, 1D AS temperature`);
  const old = readdirSync(join(silt.dataDir, 'iot')).find((name) => name.endsWith('.parquet'));
  await silt.sql(
    "INSERT INTO iot VALUES (TIMESTAMP '2026-01-01 10:00:10', 'a', 20), (TIMESTAMP '2026-01-01 10:00:50', 'a', 21)",
  );
  rmSync(join(silt.dataDir, 'iot', old));
  const [, query] = /```sql\n(.*?)```/s.exec(readFileSync(join(projectRoot, 'docs', 'dashboards.md'), 'utf8'));
  const filled = query
    .replace('${__from:date:iso}', '2026-01-01T00:00:00.000Z')
    .replace('${__to:date:iso}', '2026-01-02T00:00:00.000Z');
  t.equal(
    (await ask(filled, { format: 'csv' })).text,
    'minute,device,temperature\n2026-01-01T10:00:00.000000Z,a,20.5\n',
  );
});

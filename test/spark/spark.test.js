// What needs no cluster. interop/spark-engine.test.js has the rest.
import * as grpc from '@grpc/grpc-js';
import t from 'tap';
import { parseAddress } from '#silt/spark/connect/address.js';
import { failureOf } from '#silt/spark/connect/failures.js';
import { hadoopPath, locationOf } from '#silt/spark/connect/plans.js';
import { respell } from '#silt/spark/engine/sql-text.js';
import { startDaemon } from '../support/daemon.js';
import { waitFor } from '../support/wait.js';

t.test('connection strings', async (t) => {
  t.same(parseAddress({ url: 'sc://spark' }), { target: 'spark:15002', tls: false, userId: undefined, headers: {} });
  t.same(parseAddress({ url: 'sc://spark:443/;token=a%3Bb==;user_id=me;X-Cluster=7' }), {
    target: 'spark:443',
    tls: true,
    userId: 'me',
    headers: { authorization: 'Bearer a;b==', 'x-cluster': '7' },
  });
  t.has(parseAddress({ url: 'sc://[::1]:1/;token=secret' }), { target: '[::1]:1', tls: false });
  t.has(parseAddress({ url: 'sc://localhost', caFile: 'ca.pem' }), { tls: true });
  for (const url of [
    'spark://secret:7077',
    'sc://a/;secret',
    'sc://a/;use_ssl=secret',
    'sc://a/;token=secret%0a',
    'sc://a/;token=secret;use_ssl=false',
  ]) {
    t.throws(() => parseAddress({ url }), { code: 'INVALID_CONFIG', message: /^spark\.url: (?!.*secret)/ }, url);
  }
});

t.test("locations under Spark's names", async (t) => {
  t.same(['/a b', 's3://b/k', 'abfss://c@a.dfs.x/k'].map(hadoopPath), [
    'file:/a b',
    's3a://b/k',
    'abfss://c@a.dfs.x/k',
  ]);
  t.same(['file:///a%20b+%25', 'file:/é', 's3a://b/k'].map(locationOf), ['/a b+%', '/é', 's3://b/k']);
});

t.test('a failure says whether the data, the query or the cluster is at fault', async (t) => {
  const cases = {
    '[DIVIDE_BY_ZERO] Division by zero. SQLSTATE: 22012': ['invalid', 'SPARK_DATA_FAILED'],
    '[FAILED_READ_FILE.NO_HINT] Encountered error. SQLSTATE: KD001': ['invalid', 'SPARK_DATA_FAILED'],
    '[FAILED_READ_FILE.FILE_NOT_EXIST] Gone. SQLSTATE: KD001': ['transient', 'SPARK_JOB_FAILED'],
    '[PATH_NOT_FOUND] Path does not exist. SQLSTATE: 42K03': ['invalid', 'SPARK_PATH_NOT_FOUND'],
    '\n[PARSE_SYNTAX_ERROR] Syntax error. SQLSTATE: 42601': ['invalid', 'SPARK_REFUSED'],
    'Job aborted due to stage failure: ExecutorLostFailure': ['transient', 'SPARK_JOB_FAILED'],
  };
  for (const [details, [kind, code]] of Object.entries(cases)) {
    t.has(failureOf({ code: grpc.status.INTERNAL, details }, 'a:1'), { kind, code }, code);
  }
});

t.test('Spark is given only what Silt has read', async (t) => {
  const text = String.raw`SELECT a>>1, "x""y", r'\', 'a''b' -- c \
    /* d /* e */ */ FROM ${'`t``u`'};`;
  t.equal(respell(text).replace(/ +/g, ' ').trim(), String.raw`SELECT a>>1, 'x"y' , '\\' , 'a\'b' FROM ${'`t``u`'}`);
});

t.test('definitions', async (t) => {
  const server = new grpc.Server();
  const busy = (_, answer) => answer({ code: grpc.status.UNAVAILABLE, details: 'starting' });
  server.register('/spark.connect.SparkConnectService/AnalyzePlan', busy, Buffer.from, Buffer.from, 'unary');
  const port = await new Promise((resolve) =>
    server.bindAsync('127.0.0.1:0', grpc.ServerCredentials.createInsecure(), (_, bound) => resolve(bound)),
  );
  t.teardown(() => server.forceShutdown());
  const silt = await startDaemon(t, { spark: { url: `sc://127.0.0.1:${port}` } });
  const definitionOf = ({ source, sink, ...rest } = {}) => ({
    engine: 'spark',
    source: { path: '/in', schema: 'id INT, ts TIMESTAMP', ...source },
    sink: { path: '/out', ...sink },
    ...rest,
  });
  await silt.sql(
    'CREATE TABLE sites (id INT); CREATE TABLE numbered (n BIGINT GENERATED ALWAYS AS IDENTITY, id INT, ts TIMESTAMP)',
  );
  const refused = {
    'source.format delta': { source: { format: 'delta', path: '/warehouse/default.db/sites', schema: undefined } },
    'source.encoding': { source: { encoding: 'utf-16' } },
    'source.timestampFormat': { source: { timestampFormat: 'dd.MM.yyyy' } },
    watermark: { watermark: { column: 'ts', delay: '1 minute' } },
    dropDuplicates: { dropDuplicates: ['id'] },
    'sink.mergeKeys': { sink: { mergeKeys: ['id'] } },
    'sink.outputMode complete': { query: 'SELECT count(*) AS n FROM source', sink: { outputMode: 'complete' } },
    'anything but': { query: 'SELECT * FROM source JOIN sites USING (id)' },
    'reads anything': { query: 'SELECT id, (SELECT max(value) FROM text.`/in`) AS v FROM source' },
    renames: { query: 'SELECT a FROM source AS s(a, b)' },
    'column mapping': { sink: { tableProperties: { 'delta.columnMapping.mode': 'name' } } },
    'identity column': { sink: { path: undefined, table: 'numbered' } },
  };
  for (const [what, changes] of Object.entries(refused)) {
    const { error } = (await silt.put('/v1/streams/s', definitionOf(changes))).body;
    t.match(error, { code: 'INVALID_DEFINITION', message: new RegExp(`^engine: spark cannot run .*${what}`) }, what);
  }
  const reflecting = definitionOf({ query: "SELECT reflect('java.lang.Math', 'abs', id) AS n FROM source" });
  t.has((await silt.put('/v1/streams/s', reflecting)).body.error, { code: 'UNRESOLVED_ROUTINE' });
  t.match((await (await startDaemon(t)).put('/v1/streams/s', definitionOf())).body.error.message, /needs spark\.url/);

  await silt.upload('/in/a.json', '{"id":1}\n');
  t.same((await silt.ok('POST', '/v1/preview', definitionOf())).rows, [{ id: 1, ts: null }]);
  await silt.define('s', definitionOf());
  t.has(await waitFor(async () => (await silt.stream('s')).exception && silt.stream('s')), {
    state: 'retrying',
    exception: `Spark at 127.0.0.1:${port} cannot be reached: starting`,
  });
  await silt.define('s', definitionOf({ engine: 'embedded' }));
  await silt.drain('s');
  t.same(await silt.rows('/out'), [{ id: 1, ts: null }]);
});

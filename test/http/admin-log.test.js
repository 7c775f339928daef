import t from 'tap';
import { startDaemon } from '../support/daemon.js';

const admin = await startDaemon(
  t,
  { token: 'ada:admin-secret', ingestToken: 'device-secret' },
  { token: 'admin-secret' },
);

/** Runs the requests and returns the admin actions that they logged, without the fields that every line has. */
async function actionsOf(requests) {
  const before = admin.logs.length;
  await requests();
  const common = ['level', 'time', 'pid', 'hostname', 'reqId', 'msg', 'user', 'ip'];
  return admin.logs
    .slice(before)
    .filter(({ msg }) => msg === 'Admin action')
    .map((line) => Object.fromEntries(Object.entries(line).filter(([key]) => !common.includes(key))));
}

t.test('each change to a stream or a file is logged once, with who made it', async (t) => {
  const definition = { source: { path: '/in' }, sink: { table: 's' }, query: "SELECT *, 'in-query' AS c FROM source" };
  const actions = await actionsOf(async () => {
    await admin.upload('/in/a.json', '{"id":1}\n');
    await admin.define('s', definition);
    await admin.define('s', definition);
    await admin.drain('s');
    await admin.ok('POST', '/v1/streams/s/replay', { rejects: true, dryRun: true });
    await admin.ok('POST', '/v1/streams/s/replay', { rejects: true });
    await admin.ok('POST', '/v1/streams/s/stop');
    await admin.ok('POST', '/v1/streams/s/reset', { from: 'beginning', force: true });
    await admin.ok('POST', '/v1/streams/s/start');
    await admin.ok('DELETE', '/v1/streams/s');
    await admin.ok('DELETE', '/v1/files/in/a.json');
  });
  t.strictSame(actions, [
    { action: 'uploadFile', path: 'in/a.json', statusCode: 201 },
    { action: 'putStream', stream: 's', statusCode: 201 },
    { action: 'putStream', stream: 's', statusCode: 200 },
    { action: 'replayStream', stream: 's', statusCode: 200 },
    { action: 'stopStream', stream: 's', statusCode: 200 },
    { action: 'resetStream', stream: 's', statusCode: 200, force: true },
    { action: 'startStream', stream: 's', statusCode: 200 },
    { action: 'deleteStream', stream: 's', statusCode: 204 },
    { action: 'deleteFile', path: 'in/a.json', statusCode: 204 },
  ]);
  t.match(
    admin.logs.find(({ msg }) => msg === 'Admin action'),
    { level: 30, user: 'ada', ip: '127.0.0.1' },
  );
  t.notMatch(JSON.stringify(admin.logs), /-secret|in-query/);
});

t.test('each statement that writes is logged without its text, even if a later one fails', async (t) => {
  const sql = `CREATE DATABASE d; CREATE TABLE d.t (word STRING) USING DELTA LOCATION '/t';
    INSERT INTO delta.\`/t\` VALUES ('in-statement'); SELECT * FROM d.t; CREATE TEMP VIEW v AS SELECT 1;
    VACUUM d.t DRY RUN; DROP TABLE d.t; DROP TABLE missing`;
  t.strictSame(await actionsOf(() => admin.post('/v1/sql', { sql })), [
    { action: 'runSql', statement: 'create-database', target: 'd' },
    { action: 'runSql', statement: 'create-table', target: 'd.t' },
    { action: 'runSql', statement: 'insert', target: '/t' },
    { action: 'runSql', statement: 'drop', target: 'd.t' },
  ]);
  t.notMatch(JSON.stringify(admin.logs), 'in-statement');
});

t.test('data, reads and refused requests are not logged', async (t) => {
  await admin.define('data', { source: { path: '/data' }, sink: { table: 'data' } });
  const device = admin.as('device-secret');
  const actions = await actionsOf(async () => {
    for (const client of [admin, device]) await client.ok('POST', '/v1/streams/data/records', '{"id":1}\n');
    await device.upload('/data/a.json', '{"id":2}\n');
    await admin.ok('POST', '/v1/preview', { source: { path: '/data' } });
    await admin.stream('data');
    t.equal((await admin.delete('/v1/streams/missing')).status, 404);
    t.equal((await device.delete('/v1/streams/data')).status, 403);
  });
  t.strictSame(actions, []);
});

import { existsSync, mkdirSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { startDaemon } from '../support/daemon.js';
import { tempFolder } from '../support/folders.js';
import { openRequest, outcome, rawRequest } from '../support/requests.js';
import { waitFor } from '../support/wait.js';

const parent = tempFolder();
const [dataDir, mounted] = [join(parent, 'data'), tempFolder()];
const silt = await startDaemon(t, { dataDir, mounts: { '/site/plant': mounted } });
const names = async (path) => (await silt.ok('GET', `/v1/files/${path}`)).entries.map(({ name }) => name);

t.test('files can be uploaded, downloaded, listed and deleted', async (t) => {
  const bytes = Buffer.from(Array.from({ length: 5 << 20 }, (_, i) => i % 251));
  t.match(await silt.put('/v1/files/a/b/big.bin', bytes), {
    status: 201,
    body: { path: '/a/b/big.bin', size: bytes.length },
  });
  t.ok((await silt.get('/v1/files/a/b/big.bin')).bytes.equals(bytes));
  t.equal(
    (await silt.put('/v1/files/a/b/big.bin', '{"not": json', { 'content-type': 'application/json' })).status,
    200,
  );
  t.equal((await silt.get('/v1/files/a/b/big.bin')).text, '{"not": json');
  t.equal((await silt.put('/v1/files/a/empty')).status, 201);
  t.match(await silt.get('/v1/files/a/empty'), { status: 200, bytes: { length: 0 } });

  const odd = `é 100% [x]*?#'";.html`;
  await silt.upload(`/a/${odd}`, '<script>1</script>');
  const page = await silt.get(`/v1/files/a/${encodeURIComponent(odd)}`);
  t.equal(page.text, '<script>1</script>');
  t.match(Object.fromEntries(page.headers), {
    'content-type': 'application/octet-stream',
    'content-disposition': /^attachment; filename="[\w.]+"; filename\*=UTF-8''%C3%A9/,
    'x-content-type-options': 'nosniff',
  });

  const first = await silt.ok('GET', '/v1/files/a?limit=2');
  t.match(first.entries, [
    { name: 'b', isDirectory: true },
    { name: 'empty', isDirectory: false, size: 0, modificationTime: /\.\d{6}Z$/ },
  ]);
  t.match(await silt.ok('GET', `/v1/files/a/?after=${first.next}`), { entries: [{ name: odd }], next: null });
  t.equal(outcome(await silt.put('/v1/files/a/b', 'x')), '409 NOT_A_FILE');
  t.equal(outcome(await silt.put('/v1/files/a/new/', 'x')), '409 NOT_A_FILE');
  t.equal((await silt.put('/v1/files/a/empty/below', 'x')).status, 409);
  t.equal(outcome(await silt.delete('/v1/files/a/b')), '409 FOLDER_NOT_EMPTY');
  for (const path of ['a/b/big.bin', 'a/b']) t.equal((await silt.delete(`/v1/files/${path}`)).status, 204);
  for (const method of ['GET', 'DELETE'])
    t.equal(outcome(await silt.request(method, '/v1/files/a/b')), '404 FILE_NOT_FOUND');
});

t.test('an upload that breaks off leaves nothing', async (t) => {
  const { sent, reply } = openRequest(silt.url, 'PUT', '/v1/files/half/a.json', { 'content-length': 1000 });
  sent.write('{"id":1}\n');
  const folder = join(dataDir, 'half');
  await waitFor(() => existsSync(folder) && readdirSync(folder).length > 0);
  t.equal((await silt.get('/v1/files/half/a.json')).status, 404);
  sent.destroy();
  await t.rejects(reply);
  t.ok(await waitFor(() => readdirSync(folder).length === 0));
});

t.test('mounts are part of the lake', async (t) => {
  await silt.upload('/site/plant/a.csv', 'a\n');
  t.strictSame(readdirSync(mounted), ['a.csv']);
  for (const root of ['/v1/files', '/v1/files/']) t.match((await silt.get(root)).text, '"site"');
  t.strictSame(await names('site'), ['plant']);
  await silt.delete('/v1/files/site/plant/a.csv');
  t.equal((await silt.delete('/v1/files/site/plant')).status, 403);
});

t.test('no path leaves the lake or reaches its state', async (t) => {
  writeFileSync(join(parent, 'outside.txt'), 'outside');
  symlinkSync(parent, join(dataDir, 'link'));
  await silt.get('/readyz');
  const paths = [
    '../outside.txt',
    '%2E%2E%2Foutside.txt',
    'a/../../outside.txt',
    'link/outside.txt',
    '_silt/ready',
    'a/../_silt/ready',
    's3%3A%2F%2Fother%2Fx',
  ];
  for (const path of paths) {
    for (const method of ['GET', 'PUT', 'DELETE']) {
      t.equal(
        outcome(await rawRequest(silt.url, method, `/v1/files/${path}`)),
        '403 PATH_FORBIDDEN',
        `${method} ${path}`,
      );
    }
  }
  t.match(String((await silt.get('/v1/files/a%00b')).status), /^40[03]$/);
  t.equal((await silt.put(`/v1/files/${'n'.repeat(300)}`, 'x')).status, 400);
  t.equal((await silt.get('/v1/tables/..%2Foutside')).status, 403);
  t.equal((await silt.post('/v1/sql', { sql: 'SELECT * FROM csv.`/link/outside.txt`' })).status, 403);
  t.strictSame(
    (await names('')).filter((name) => name === '_silt' || name === 'link'),
    [],
  );
});

t.test('nothing is written inside a table or a checkpoint location', async (t) => {
  mkdirSync(join(dataDir, 'foreign', '_delta_log'), { recursive: true });
  await silt.upload('/in/a.json', '{"id":1}\n');
  await silt.define('s', { source: { path: '/in' }, sink: { path: '/table', checkpointLocation: '/offsets' } });
  await silt.drain('s');
  const commit = 'table/_delta_log/00000000000000000000.json';
  for (const when of ['while the stream exists', 'after it is deleted']) {
    for (const path of ['table/x', commit, 'offsets/deep/x', 'foreign/p=1/x', 'new/_delta_log/0.json']) {
      t.equal(outcome(await silt.put(`/v1/files/${path}`, 'x')), '403 PATH_PROTECTED', `${path} ${when}`);
    }
    t.equal(outcome(await silt.delete(`/v1/files/${commit}`)), '403 PATH_PROTECTED');
    await silt.delete('/v1/streams/s');
  }
  t.equal((await silt.get(`/v1/files/${commit}`)).status, 200);
});

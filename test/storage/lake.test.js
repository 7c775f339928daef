import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, renameSync, symlinkSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import t from 'tap';
import { makeScratchFolder } from '#silt/core/scratch.js';
import { listAll } from '#silt/storage/helpers.js';
import { openLake } from '#silt/storage/open-lake.js';
import { tempFolder } from '../support/folders.js';
import { tempLake } from '../support/lake.js';
import { seeded } from '../support/random.js';
import { storeConformance } from '../support/store-conformance.js';
import { waitFor } from '../support/wait.js';

const FORBIDDEN = { code: 'PATH_FORBIDDEN' };

function outsideFolder() {
  const folder = tempFolder();
  writeFileSync(join(folder, 'secret'), 'secret');
  return folder;
}

t.test('one place has one location and one lake path', async (t) => {
  const plant = outsideFolder();
  const lake = await tempLake({ mounts: { '/plant': plant, 'one.json': join(plant, 'secret'), '/gone': '/no/share' } });
  lake.write('/delta/x/f', '');
  symlinkSync(lake.host('/delta'), lake.host('/alias'));
  for (const path of ['/delta/x', 'delta/x', '//delta/./x/', '/alias/x']) {
    t.equal(await lake.resolve(path), lake.host('/delta/x'), path);
  }
  for (const path of ['/', '/delta/x', '/plant', '/plant/a b/%2e%2e', '/plants', '/one.json', '/gone/x']) {
    t.equal(lake.display(await lake.resolve(path)), path);
  }
  t.equal(await lake.resolve('/plant/a'), join(plant, 'a'));
  t.equal(String(await lake.store.read(await lake.resolve('/one.json'))), 'secret');
  t.equal(lake.display(lake.internal('streams', 'a')), '/_silt/streams/a');
  t.equal(
    lake.scrub(`'${lake.host('/delta/x')}', ${plant}/a, ${plant}x and ${lake.dataDir}.`),
    `'/delta/x', /plant/a, ${plant}x and /.`,
  );
});

t.test('no path leaves the lake', async (t) => {
  const [lake, outside] = [await tempLake(), outsideFolder()];
  lake.write('/_silt/state', '');
  const links = { out: outside, file: join(outside, 'secret'), dangling: join(outside, 'new'), loop: 'loop' };
  for (const [name, target] of Object.entries({ ...links, state: '_silt', inner: lake.write('/real', '') })) {
    symlinkSync(target, lake.host(name));
  }
  const paths = ['..', '/a/../../x', 'a\\..\\..', '/out', '/out/new/x', '/file', '/dangling', '/dangling/x', '/loop'];
  const state = ['/_silt', './/_silt/state', '/_SILT', '/_ſılt', '/_silt. /x', '/_si\u200clt', '/state/state'];
  for (const path of [...paths, ...state, '/inner', `file://${outside}`, 'file:/etc', 's3://bucket/x']) {
    await t.rejects(lake.resolve(path), FORBIDDEN, path);
  }
  await t.rejects(lake.resolve('/a\0b'), { code: 'INVALID_PATH' });
  await t.rejects(lake.resolve(`/${'a'.repeat(300)}`), { code: 'INVALID_PATH' });
  for (const location of [outside, `${lake.dataDir}/../x`, `${lake.dataDir}x`, lake.host('/out/x'), lake.internal()]) {
    await t.rejects(lake.confine(location), FORBIDDEN, location);
  }
  await t.resolves(lake.confine(lake.host('/_silty/part-0.parquet')));
});

t.test('a mount does not open the state folder', async (t) => {
  const parent = tempFolder();
  const dataDir = join(parent, 'data');
  const lake = await tempLake({ dataDir, mounts: { '/host': parent } });
  await t.rejects(lake.resolve('/host/data/_silt/x'), FORBIDDEN);
  t.equal(lake.display(await lake.resolve('/host/data/t')), '/t');
  for (const mounts of [
    { '/s': join(dataDir, '_silt/x') },
    { '/_silt': parent },
    { '/': parent },
    { a: '.', '/a': '.' },
  ]) {
    await t.rejects(tempLake({ dataDir, mounts }), { code: 'INVALID_CONFIG', message: /^mounts\./ });
  }
});

t.test('the store does not pass through a link that leads out', async (t) => {
  const [lake, outside] = [await tempLake(), outsideFolder()];
  const { store, host } = lake;
  symlinkSync(outside, host('/out'));
  symlinkSync(join(outside, 'secret'), host('/file'));
  for (const location of [host('/out/secret'), host('/file'), join(outside, 'secret'), `${lake.dataDir}/..`]) {
    await t.rejects(store.read(location), FORBIDDEN);
    await t.rejects(store.borrow(location), FORBIDDEN);
  }
  await t.rejects(listAll(store, host('/out')), FORBIDDEN);
  await t.rejects(store.stat(host('/out/secret')), FORBIDDEN);
  await t.rejects(store.put(host('/out/new/x'), Buffer.from('x'), 'replace'), FORBIDDEN);
  await t.rejects(store.beginPut(host('/out/x'), Buffer.from('x')).publish(), FORBIDDEN);
  await t.rejects(store.stage(host('/out/x')), FORBIDDEN);
  await t.rejects(store.makeFolder(host('/out/x')), FORBIDDEN);
  await t.rejects(store.move(lake.write('/a', ''), host('/out/a')), FORBIDDEN);
  await t.rejects(store.link(host('/a'), host('/out/a')), FORBIDDEN);
  await t.rejects(store.link(host('/out/secret'), host('/b')), FORBIDDEN);
  for (const path of ['/out/secret', '/file'])
    await t.rejects(store.append(host(path), Buffer.from('x'), 6), FORBIDDEN);
  await t.rejects(store.delete(host('/out/secret')), FORBIDDEN);
  await store.delete(host('/file'));
  t.notOk(existsSync(host('/file')), 'a link itself can be deleted');
  t.same(readdirSync(outside), ['secret']);

  mkdirSync(host('/swapped'));
  t.equal(await store.stat(host('/swapped/secret')), undefined);
  renameSync(host('/swapped'), host('/was'));
  symlinkSync(outside, host('/swapped'));
  const refused = () =>
    store.stat(host('/swapped/secret')).then(
      () => false,
      (error) => error,
    );
  t.match(await waitFor(refused), FORBIDDEN, 'a folder that becomes a link is noticed');
});

t.test('the store on disk conforms', async (t) => {
  const lake = await tempLake();
  storeConformance(t, lake.store, lake.dataDir);
});

t.test('every spelling of a URL names one place, and only under a store', async (t) => {
  // Resolving sends nothing, so no server is needed.
  const endpoint = 'http://127.0.0.1:1';
  const azure = 'abfss://files@acct.dfs.core.windows.net';
  const stores = [
    { url: 's3a://bucket/silt/', endpoint, accessKeyId: 'test', secretAccessKey: 'test' },
    { url: 'https://acct.blob.core.windows.net/files', endpoint, accountKey: 'dGVzdA==' },
  ];
  const lake = await openLake({ dataDir: 's3://bucket/silt/lake', stores, mounts: { '/az': `${azure}/in` } });
  const spellings = {
    '/t': ['t', 's3://bucket/silt/lake/t/', 'S3A://bucket//silt/./lake/t'],
    's3://bucket/silt/a%20b': ['s3a://bucket/silt/a%20b'],
    '/az/x': [`${azure}/in/x`, `${azure}/in\\x`],
    [`${azure}/a b`]: [
      'abfs://files@ACCT.dfs.core.windows.net/a b',
      'wasbs://files@acct.blob.core.windows.net/a b',
      'https://acct.blob.core.windows.net/files/a%20b',
      'https://acct.dfs.core.windows.net:443/files/a b/',
    ],
  };
  for (const [shown, others] of Object.entries(spellings)) {
    const location = await lake.resolve(shown);
    for (const other of others) t.equal(await lake.resolve(other), location, other);
    t.equal(lake.display(location), shown);
  }
  const outside = ['s3://bucket', 's3://bucket/silty', 's3://bucket/silt/../x', 's3://bucket/silt/lake/_silt/x'];
  const web = ['other/x', 'files/%2e%2e/other', 'files/%5Fsilt'].map(
    (path) => `https://acct.blob.core.windows.net/${path}`,
  );
  for (const url of [...outside, ...web, 'abfss://files@other.dfs.core.windows.net/x', `${endpoint}/bucket/silt`]) {
    await t.rejects(lake.resolve(url), FORBIDDEN, url);
  }
  await t.rejects(lake.resolve('https://acct.blob.core.windows.net/files/x?sig=secret'), { message: /x\?… does not/ });
  await t.rejects(lake.store.read('s3://bucket/other'), FORBIDDEN);
  await t.rejects(lake.store.read('/etc/hostname'), FORBIDDEN);
  await t.resolves(lake.confine('s3a://bucket/silt/t/part-0.parquet'));

  const random = seeded(1);
  const pieces = ['/', '/', '..', '.', '\\', '%2e', '%2F', '%', '_silt', 'lake', 'x', '@', '?', '#', '\0', ' ', 'y'];
  const escaped = [];
  for (let round = 0; round < 5000; round++) {
    const start = random.pick(['', 's3://bucket/silt', azure, 'https://acct.dfs.core.windows.net/files']);
    const path = start + Array.from({ length: random.int(7) }, () => random.pick(pieces)).join('');
    const location = await lake.resolve(path).catch((error) => (error.name === 'SiltError' ? undefined : error));
    if (location === undefined) continue;
    const inside = [`${azure}/`, 's3://bucket/silt/'].some((root) => `${location}/`.startsWith(root));
    const again = await lake.resolve(lake.display(location)).catch(String);
    if (!inside || /\/(\.\.|_silt)(\/|$)/.test(location) || again !== location) escaped.push(path);
  }
  t.same(escaped, []);
  t.same(new Set(lake.requests().map(({ count }) => count)), new Set([0]));

  const wrong = [
    [{ url: 'gs://bucket' }, /stores\[0\]\.url/],
    [{ url: 's3://bucket', accountKey: 'x' }, /accountKey: it does not apply/],
    [{ url: 's3://bucket', accessKeyId: 'x' }, /go together/],
    [{ url: 's3://bucket', endpoint: 'localhost:9000' }, /endpoint/],
    [{ url: 's3://other' }, /dataDir: s3:\/\/bucket does not lie under/],
  ];
  for (const [store, message] of wrong) {
    await t.rejects(openLake({ dataDir: 's3://bucket', stores: [store] }), { code: 'INVALID_CONFIG', message });
  }
});

t.test('a scratch folder clears away those of dead processes', async (t) => {
  const parent = tempFolder();
  const mine = makeScratchFolder('cache', parent);
  const of = (pid) => mine.replace(`-${process.pid}-`, `-${pid}-`);
  for (const pid of [process.ppid, spawnSync('true').pid]) mkdirSync(of(pid));
  const next = makeScratchFolder('cache', parent);
  t.same(readdirSync(parent).sort(), [mine, next, of(process.ppid)].map((folder) => basename(folder)).sort());
});

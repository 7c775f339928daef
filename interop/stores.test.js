import { randomBytes } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import {
  ContainerSASPermissions,
  generateBlobSASQueryParameters,
  StorageSharedKeyCredential,
} from '@azure/storage-blob';
import t from 'tap';
import { listAll } from '#silt/storage/helpers.js';
import { openLake } from '#silt/storage/open-lake.js';
import { tempFolder } from '../test/support/folders.js';
import { storeConformance } from '../test/support/store-conformance.js';
import { startProxy } from './support/proxy.js';
import { startAzure, startS3 } from './support/stores.js';

t.setTimeout(900_000);

const bytes = (text) => Buffer.from(text);
const is = (method) => (request) => request.method === method;

async function lakeOn(t, config, options) {
  const lake = await openLake({
    dataDir: `${config.url}/lake`,
    stores: [config],
    scratchDir: tempFolder(),
    ...options,
  });
  t.teardown(() => lake.close());
  const count = (operation) => lake.requests().find((entry) => entry.operation === operation).count;
  return { ...lake, count, root: await lake.resolve('/') };
}

for (const start of [startS3, startAzure]) {
  const server = await start();
  const proxy = await startProxy(server.port);

  await t.test(server.name, async (t) => {
    t.teardown(() => Promise.all([proxy.close(), server.stop()]));
    t.beforeEach(() => void (proxy.fault = () => undefined));

    t.test('the store passes the conformance tests', async (t) => {
      const lake = await lakeOn(t, await server.newStore());
      storeConformance(t, lake.store, lake.root);
    });

    t.test('a write whose answer was lost is told from that of another writer', async (t) => {
      const { store, root } = await lakeOn(t, { ...(await server.newStore(proxy.port)), timeout: '2s' });
      await store.probe(root);
      for (const fault of ['lose-answer', 'hang', 'reset']) {
        proxy.inject(is('PUT'), fault);
        t.equal(await store.put(`${root}/${fault}`, bytes('ours'), 'absent'), 'written', fault);
        proxy.inject(is('PUT'), fault);
        t.equal(await store.put(`${root}/${fault}`, bytes('ours'), 'absent'), 'exists', `${fault}, of a second writer`);
      }
      proxy.inject(
        ({ method, url }) => /comp=blocklist/.test(url) || (method === 'POST' && /uploadId/.test(url)),
        'lose-answer',
      );
      t.equal(
        await store.put(`${root}/parts`, Readable.from([Buffer.alloc(9 << 20)]), 'absent'),
        'written',
        'in parts',
      );
      t.equal((await store.stat(`${root}/parts`)).size, 9 << 20);
    });

    t.test('transient faults are retried and counted, and permanent ones are named', async (t) => {
      const config = { ...(await server.newStore(proxy.port)), timeout: '2s' };
      const { store, root, count } = await lakeOn(t, config);
      const [file, content] = [`${root}/file`, Buffer.alloc(200_000, 'abc')];
      await store.put(file, content, 'replace');
      for (const fault of ['cut-body', 'stall-body', { status: 503 }, { status: 500 }]) {
        const before = count('read');
        proxy.inject(is('GET'), fault);
        t.ok(content.equals(await store.read(file)), JSON.stringify(fault));
        t.ok(count('read') >= before + 2);
      }
      proxy.inject(is('GET'), 'cut-body');
      t.ok(content.equals(readFileSync((await store.borrow(file)).path)), 'a copy is never short');
      proxy.inject(is('GET'), 'reset', Infinity);
      await t.rejects(listAll(store, root), { kind: 'transient', message: /^Cannot list .*\/lake: ./ });
      proxy.inject(is('HEAD'), { status: 403 });
      await t.rejects(store.stat(file), { code: 'PERMISSION_DENIED' });
      const absent = await lakeOn(t, { ...config, url: config.url.replace('://', '://no') });
      await t.rejects(listAll(absent.store, absent.root), { code: 'STORE_NOT_FOUND' }, 'no bucket is not an empty one');
    });

    t.test('a store that ignores the condition is not written to', async (t) => {
      const config = await server.newStore(proxy.port);
      const { store, root, count } = await lakeOn(t, config);
      // The condition is signed, so it cannot be taken out; answer as such a server would.
      proxy.inject(is('PUT'), { status: server.name === 'S3' ? 200 : 201 }, 2);
      await t.rejects(store.put(`${root}/x`, bytes('x'), 'absent'), { code: 'NO_CONDITIONAL_WRITES' });
      await t.rejects(store.stage(`${root}/y`), { code: 'NO_CONDITIONAL_WRITES' });
      t.equal(count('write'), 2, 'it is probed once');
      t.same(await listAll(store, root), []);
    });

    t.test('reads go by tag, and a move keeps an object that arrives meanwhile', async (t) => {
      const { store, root } = await lakeOn(t, await server.newStore(proxy.port));
      const file = `${root}/in.json`;
      await store.put(file, bytes('old'), 'replace');
      const { tag } = await store.stat(file);
      proxy.fault = async ({ method, url }) => {
        if (method === 'PUT' && url.includes('archived')) await store.put(file, bytes('new'), 'replace');
      };
      await store.move(file, `${root}/archived`);
      t.same([String(await store.read(file)), String(await store.read(`${root}/archived`))], ['new', 'old']);
      await t.rejects(store.read(file, { start: 1, end: 2, tag }), { code: 'FILE_CHANGED' });
      await t.rejects(store.borrow(file, { tag }), { code: 'FILE_CHANGED' });
    });

    t.test('the delete of a move is conditional, which Azurite honours and MinIO does not', async (t) => {
      const { store, root } = await lakeOn(t, await server.newStore(proxy.port));
      const file = `${root}/in.json`;
      await store.put(file, bytes('old'), 'replace');
      const { tag } = await store.stat(file);
      const conditions = [];
      proxy.fault = async ({ method, headers }) => {
        if (method !== 'DELETE') return;
        conditions.push(headers['if-match']);
        await store.put(file, bytes('new'), 'replace');
      };
      await store.move(file, `${root}/archived`);
      t.same(conditions, [`"${tag}"`]);
      t.equal((await store.stat(file)) !== undefined, server.name === 'Azure');
    });

    t.test('the cache is shared, bounded and removed', async (t) => {
      const scratchDir = tempFolder();
      const lake = await lakeOn(t, await server.newStore(), { scratchDir, cacheBytes: 250_000 });
      const files = Array.from({ length: 6 }, (_, index) => `${lake.root}/${index}`);
      for (const file of files) await lake.store.put(file, Buffer.alloc(100_000, file), 'absent');
      const [held, twin] = await Promise.all([lake.store.borrow(files[0]), lake.store.borrow(files[0])]);
      t.equal(lake.count('read'), 1);
      twin.release();
      twin.release();
      for (const file of [...files, files[5]]) (await lake.store.borrow(file)).release();
      t.equal(lake.count('read'), 6);
      const sizes = readdirSync(scratchDir, { recursive: true }).map((name) => statSync(join(scratchDir, name)));
      t.equal(sizes.filter((entry) => entry.isFile()).length, 2);
      t.ok(existsSync(held.path), 'a copy in use stays');
      held.release({ keep: false });
      t.notOk(existsSync(held.path));
      await lake.close();
      t.same(readdirSync(scratchDir), []);
    });

    t.test('successive downloads of different lengths each give their own bytes', async (t) => {
      const lake = await lakeOn(t, await server.newStore());
      for (const [index, size] of [3_000_001, 600_000, 2_000_000].entries()) {
        const [file, content] = [`${lake.root}/${index}`, randomBytes(size)];
        await lake.store.put(file, content, 'absent');
        const copy = await lake.store.borrow(file, { size });
        t.ok(readFileSync(copy.path).equals(content));
        copy.release({ keep: false });
      }
    });

    t.test('files move between the disk and the store', async (t) => {
      const { store, root, resolve } = await lakeOn(t, await server.newStore(), { mounts: { '/disk': tempFolder() } });
      await store.put(await resolve('/disk/a'), bytes('content'), 'absent');
      await store.move(await resolve('/disk/a'), `${root}/b`);
      await store.move(`${root}/b`, await resolve('/disk/c'));
      t.same(
        (await listAll(store, await resolve('/disk'))).map(({ name }) => name),
        ['c'],
      );
      t.equal(readFileSync(await resolve('/disk/c'), 'utf8'), 'content');
      t.same(await listAll(store, root), []);
    });

    if (server.name !== 'Azure') return;

    t.test('an account key or a SAS token serves as well as a connection string', async (t) => {
      const { url } = await server.newStore();
      const { name, key } = server.account;
      const grant = {
        containerName: new URL(url).username,
        permissions: ContainerSASPermissions.parse('rcwdl'),
        expiresOn: new Date(Date.now() + 3_600_000),
      };
      const sasToken = String(generateBlobSASQueryParameters(grant, new StorageSharedKeyCredential(name, key)));
      for (const secret of [{ accountKey: key }, { sasToken }]) {
        const { store, root } = await lakeOn(t, { url, endpoint: `${server.endpoint}/${name}`, ...secret });
        await store.put(`${root}/x`, bytes('x'), 'replace');
        t.match(await listAll(store, root), [{ name: 'x', size: 1 }]);
      }
    });

    t.test('pages are followed past an empty one, and directories are no files', async (t) => {
      // Azurite has no hierarchical namespace and never sends an empty page, so these answers are written out.
      const { store, root } = await lakeOn(t, await server.newStore(proxy.port));
      const blob = (name, metadata = '') =>
        `<Blob><Name>lake/${name}</Name><Properties><Content-Length>0</Content-Length><Etag>0x1</Etag></Properties><Metadata>${metadata}</Metadata></Blob>`;
      const directory = '<hdi_isfolder>true</hdi_isfolder>';
      const pages = [
        blob('a') + blob('full', directory),
        '',
        `<BlobPrefix><Name>lake/full/</Name></BlobPrefix>${blob('void', directory)}${blob('z')}`,
      ];
      proxy.fault = ({ url }) => {
        const page = Number(/marker=(\d)/.exec(url)?.[1] ?? 0);
        const body = `<EnumerationResults><Blobs>${pages[page]}</Blobs><NextMarker>${page < 2 ? page + 1 : ''}</NextMarker></EnumerationResults>`;
        return { status: 200, headers: { 'content-type': 'application/xml' }, body };
      };
      const entries = (await listAll(store, root)).map(({ name, kind }) => `${name} ${kind}`);
      t.same(entries, ['a file', 'full folder', 'void folder', 'z file']);
    });
  });
}

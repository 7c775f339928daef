import { readFileSync, writeFileSync } from 'node:fs';
import { mapLimit } from '#silt/core/async.js';
import { deleteTree, listAll } from '#silt/storage/helpers.js';
import { waitFor } from './wait.js';

const bytes = (text) => Buffer.from(text);
const MISSING = { code: 'FILE_NOT_FOUND' };

/** More than two upload parts, in chunks that do not divide them, with no two parts alike. */
const LARGE = Buffer.alloc(17 * 2 ** 20 + 5, 'a pattern whose length is a prime: 37');

async function* chunked(buffer) {
  for (let start = 0; start < buffer.length; start += 1_000_003) yield buffer.subarray(start, start + 1_000_003);
}

/** What every `Store` promises, tried under `root`. `manyFiles` should be more than one page of a listing. */
export function storeConformance(t, store, root, { manyFiles = 1100 } = {}) {
  const at = (path) => `${root}/${path}`;
  const text = async (path, options) => String(await store.read(at(path), options));
  const names = async (path, options) => (await listAll(store, at(path), options)).map(({ name }) => name);

  t.test('a missing file is not found, and a missing folder is empty', async (t) => {
    await store.probe(at('probed'));
    t.same(await names('probed'), [], 'a probe leaves nothing');
    t.equal(await store.stat(at('none/x')), undefined);
    t.same(await names('none'), []);
    await t.rejects(store.read(at('none/x')), { ...MISSING, message: /none\/x/ });
    await t.rejects(store.borrow(at('none/x')), MISSING);
    await t.rejects(store.move(at('none/x'), at('none/y')), MISSING);
    await t.resolves(store.delete(at('none/x')));
  });

  t.test('a range is read up to the end of the file', async (t) => {
    await store.put(at('r/digits'), bytes('0123456789'), 'absent');
    await store.put(at('r/empty'), bytes(''), 'absent');
    const ranges = [[], [3], [0, 1], [2, 5], [4, 4], [8, 99], [10], [10, 12], [50, 60]];
    for (const [start, end] of ranges) t.equal(await text('r/digits', { start, end }), '0123456789'.slice(start, end));
    t.equal(await text('r/empty'), '');
    t.equal(await text('r/empty', { start: 0, end: 4096 }), '');
  });

  t.test('put if absent has one winner', async (t) => {
    const writers = Array.from({ length: 12 }, (_, index) => `writer ${index}`);
    const outcomes = await Promise.all(writers.map((writer) => store.put(at('p/x'), bytes(writer), 'absent')));
    t.same(outcomes.toSorted(), [...Array(11).fill('exists'), 'written']);
    t.equal(await text('p/x'), writers[outcomes.indexOf('written')]);
    t.equal(await store.put(at('p/x'), chunked(bytes('streamed')), 'absent'), 'exists');
    t.same(await names('p'), ['x']);
  });

  t.test('a put that has begun shows only when it is published, and only if the name is free', async (t) => {
    const first = store.beginPut(at('b/first'), bytes('first'));
    t.equal(await store.stat(at('b')), undefined, 'its folder is not made early');
    t.equal(await first.publish(), 'written');
    const [winner, loser, dropped] = ['winner', 'loser', 'dropped'].map((who) => store.beginPut(at('b/x'), bytes(who)));
    t.equal(await store.stat(at('b/x')), undefined);
    dropped.discard();
    const publishing = winner.publish();
    winner.discard();
    t.same([await publishing, await loser.publish(), await text('b/x')], ['written', 'exists', 'winner']);
    await waitFor(async () => String(await names('b')) === 'first,x');
  });

  t.test('a listing and stat agree, and a new content has a new tag', async (t) => {
    await store.put(at('s/x'), bytes('one'), 'replace');
    const first = await store.stat(at('s/x'));
    t.match(first, { name: 'x', kind: 'file', size: 3 });
    t.ok(Math.abs(first.modifiedMs - Date.now()) < 600_000);
    t.same(await listAll(store, at('s')), [first]);
    t.same(await store.stat(at('s/x'), { filesOnly: true }), first);
    t.equal(await text('s/x', { tag: first.tag }), 'one');
    await store.put(at('s/x'), bytes('two'), 'replace');
    t.not((await store.stat(at('s/x'))).tag, first.tag);
    t.equal(await text('s/x'), 'two');
  });

  t.test('folders are made, listed and deleted, and are told from files', async (t) => {
    for (const path of ['f/a', 'f/a.b', 'f/b/c/d', 'f/b-', 'f/c', 'ff/z'])
      await store.put(at(path), bytes('x'), 'absent');
    await store.makeFolder(at('f/empty'));
    await store.makeFolder(at('f/empty'));
    await store.makeFolder(at('f/b'));
    const kinds = (await listAll(store, at('f'))).map(({ name, kind }) => `${name} ${kind}`);
    t.same(kinds, ['a file', 'a.b file', 'b folder', 'b- file', 'c file', 'empty folder']);
    t.same(await names('f', { after: 'b' }), ['b-', 'c', 'empty']);
    t.same(await names('f/empty'), []);
    t.same(await names('f/a'), [], 'a file has no children');
    for (const path of ['f', 'f/b/c', 'f/empty']) t.match(await store.stat(at(path)), { kind: 'folder' }, path);
    await t.rejects(store.makeFolder(at('f/a')), { code: 'NOT_A_FOLDER' });
    await t.rejects(store.delete(at('f/b')), { code: 'FOLDER_NOT_EMPTY' });
    await store.put(at('f/empty/x'), bytes('x'), 'absent');
    t.same(await names('f', { after: 'c' }), ['empty'], 'a folder that was made and then filled is listed once');
    await deleteTree(store, at('f'));
    t.equal(await store.stat(at('f')), undefined);
    t.same(await names('ff'), ['z']);
  });

  t.test('names stay as they are', async (t) => {
    const odd = ['a b', 'a+b', 'a%20b', 'k=v%3A1', 'q?x=1&y#z', "it's [1]*", '<&>"', 'é温度😀', '007', 'true'];
    for (const name of odd) await store.put(at(`n/${name}/${name}`), bytes(name), 'absent');
    t.same(await names('n'), odd.toSorted());
    for (const name of odd) t.same([await names(`n/${name}`), await text(`n/${name}/${name}`)], [[name], name]);
  });

  t.test('a listing has every name once, over many pages', async (t) => {
    const all = Array.from({ length: manyFiles }, (_, index) => String(index).padStart(5, '0'));
    await mapLimit(all, 16, (name) => store.put(at(`many/${name}`), bytes(''), 'replace'));
    t.equal(String(await names('many')), String(all));
    t.same(await names('many', { after: all.at(-3) }), all.slice(-2));
  });

  t.test('streams are written whole or not at all', async (t) => {
    t.equal(await store.put(at('u/large'), chunked(LARGE), 'absent'), 'written');
    t.equal(await store.put(at('u/large'), chunked(LARGE.subarray(1)), 'absent'), 'exists');
    t.ok(LARGE.equals(await store.read(at('u/large'))));
    async function* broken() {
      yield* chunked(LARGE.subarray(0, 9 * 2 ** 20));
      throw new Error('the client went away');
    }
    await t.rejects(store.put(at('u/broken'), broken(), 'replace'), /the client went away/);
    await store.put(at('u/empty'), chunked(bytes('')), 'replace');
    t.same(await names('u'), ['empty', 'large']);
  });

  t.test('a move replaces its target', async (t) => {
    await store.put(at('m/a'), bytes('new'), 'absent');
    await store.put(at('m/to/b'), bytes('old'), 'absent');
    await store.move(at('m/a'), at('m/to/b'));
    t.same([await names('m'), await text('m/to/b')], [['to'], 'new']);
  });

  t.test('a store with inodes links and appends in place, and any other declines', async (t) => {
    await store.put(at('l/file'), bytes('half'), 'absent');
    await store.put(at('l/taken'), bytes('other'), 'absent');
    const { inode } = await store.stat(at('l/file'));
    const hasInodes = inode !== undefined;
    t.equal(await store.link(at('l/file'), at('l/taken')), false);
    t.equal(await store.link(at('l/none'), at('l/second')), false);
    t.equal(await store.link(at('l/file'), at('l/second')), hasInodes);
    t.same([await store.canAppend(at('l/file')), await store.canAppend(at('l/none'))], [hasInodes, false]);
    const append = (path) => store.append(at(path), bytes(' a line'), 4);
    if (!hasInodes) return t.rejects(append('l/file'), { code: 'STORE_UNSUPPORTED' });
    await append('l/file');
    await append('l/file');
    t.same([await text('l/second'), await text('l/taken')], ['half a line', 'other']);
    t.equal((await store.stat(at('l/file'))).inode, inode);
    await t.rejects(append('l/none'), MISSING);
  });

  t.test('a staged file is published or discarded, and a borrowed file has the present bytes', async (t) => {
    const [kept, dropped] = [await store.stage(at('t/kept.parquet')), await store.stage(at('t/dropped.parquet'))];
    for (const { path } of [kept, dropped]) writeFileSync(path, 'rows');
    await kept.publish();
    await dropped.discard();
    t.same([await names('t'), await text('t/kept.parquet')], [['kept.parquet'], 'rows']);
    for (const content of ['first', 'second']) {
      await store.put(at('t/input'), bytes(content), 'replace');
      const borrowed = await store.borrow(at('t/input'), await store.stat(at('t/input')));
      t.equal(readFileSync(borrowed.path, 'utf8'), content);
      borrowed.release();
    }
    await store.delete(at('t/kept.parquet'));
    await t.rejects(store.borrow(at('t/kept.parquet')), MISSING);
  });
}

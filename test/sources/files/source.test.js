import fs from 'node:fs';
import { basename } from 'node:path';
import { gzipSync } from 'node:zlib';
import t from 'tap';
import { SiltError } from '#silt/core/errors.js';
import { namesBeforeRotation } from '#silt/sources/files/names.js';
import { COMMIT, crash, DATA_FILE, faults, intercept, lines, OFFSETS, Rig } from '../../support/streams.js';

const DAY_MS = 86_400_000;
const range = (from, to) => Array.from({ length: to - from }, (_, i) => from + i);
const pathsOf = (reports) => reports.map(({ record }) => record.receipts.map(({ path }) => path.slice(4)).join());

t.test('batches take the oldest files first, within their limits', async (t) => {
  const batches = async (source) => {
    const rig = new Rig({ source });
    for (const name of ['c', 'a', 'sub/b']) rig.write(name, lines(1, 2));
    return pathsOf(await rig.step());
  };
  t.same(await batches({ maxFilesPerTrigger: 2 }), ['c,a', 'sub/b']);
  t.same(await batches({ maxFilesPerTrigger: 2, latestFirst: true }), ['sub/b,a', 'c']);
  t.same(await batches({ maxBytesPerTrigger: 40 }), ['c,a', 'sub/b']);
  t.same(await batches({ maxBytesPerTrigger: 1 }), ['c', 'a', 'sub/b'], 'a file is not cut');
  t.same(await batches({ recursiveFileLookup: false }), ['c,a']);
  t.same(await batches({ pathGlobFilter: '{a,b}' }), ['a,sub/b']);
});

t.test('skipped names say why, and odd names work', async (t) => {
  const rig = new Rig();
  for (const name of ['.hidden', '_SUCCESS', 'x.tmp', 'x.part', 'x.crdownload', '_tmp/x']) rig.write(name, lines(0));
  fs.symlinkSync(rig.host('x.tmp'), rig.host('link'));
  rig.write(`é [1]'s *"%20.txt`, lines(1));
  rig.touch(`é [1]'s *"%20.txt`, Date.now() - 400 * DAY_MS);
  t.same(await rig.drain(), [1]);
  const ignored = Object.fromEntries((await rig.files({ state: 'ignored' })).map(({ path, reason }) => [path, reason]));
  t.match(ignored, { '/in/_tmp': /starts with "_"/, '/in/x.part': /ends in .part/, '/in/link': /link/ });
  rig.rename('x.part', 'x.json');
  t.same(await rig.drain(), [0, 1]);
});

t.test('a half-written file waits, and says why', async (t) => {
  const rig = new Rig();
  rig.write('a.json', '{"id":1}\n{"id":');
  rig.write('empty.json', '');
  t.same(await rig.drain(), [1]);
  rig.clock.advance(DAY_MS);
  t.same(await rig.restart().step({ wait: true }), [], 'waiting commits nothing');
  t.match(await rig.files(), [
    { state: 'waiting', reason: /./, size: 15, bytesRead: 9, rows: 1 },
    { state: 'waiting', reason: /empty/, batchId: null },
  ]);
  rig.append('a.json', '2}');
  rig.append('empty.json', lines(3));
  await rig.step();
  t.same(await rig.ids(), [1, 2, 3]);
  t.same(
    (await rig.files()).map(({ state }) => state),
    ['ingested', 'ingested'],
  );
});

t.test('a line cut by a flush', async (t) => {
  const csv = (source) => new Rig({ source: { schema: 'id INT, temp DOUBLE', ...source } });
  const whole = [
    { id: 1, temp: 21.5 },
    { id: 2, temp: 22 },
  ];
  for (const [rig, pauseMs] of [
    [csv(), 1500],
    [csv({ settleTime: 'never' }), DAY_MS],
  ]) {
    rig.write('a.csv', 'id,temp\n1,21');
    await rig.step();
    rig.clock.advance(pauseMs);
    await rig.step();
    rig.append('a.csv', '.5\n2,22.0\n');
    await rig.drain();
    t.same(
      (await rig.rows()).sort((a, b) => a.id - b.id),
      whole,
    );
  }
  const late = csv();
  late.write('a.csv', 'id,temp\n1,21');
  t.same(await late.drain(), [1]);
  late.append('a.csv', '.5\n2,22.0\n');
  t.same(await late.drain(), [1, 2]);
  t.match(await late.rejects(), [{ line: 2, text: /\.5/ }]);
  t.match(await late.file('a.csv'), { reason: /line 2/i, rejectedRows: 1 });
});

t.test('a file is known by its path and its bytes', async (t) => {
  const rig = new Rig();
  rig.write('a.json', lines(1, 2));
  await rig.drain();
  rig.touch('a.json');
  t.same(await rig.step(), [], 'touched');
  rig.write('a.json', '');
  await rig.step();
  rig.write('a.json', lines(1, 2));
  t.same(await rig.step({ wait: true }), [], 'written again');
  rig.copy('a.json', 'a-retry.json');
  rig.copy('a.json', 'a-2.json');
  t.same(await rig.drain(), [1, 1, 1, 2, 2, 2], 'copies are new files');
  rig.remove('a.json');
  rig.write('a-3.json', lines(1, 2));
  t.equal((await rig.drain()).length, 8, 'and so is an equal file after the first has gone');
});

t.test('other content is a new generation', async (t) => {
  const rig = new Rig();
  rig.write('a.json', lines(1, 2));
  await rig.drain();
  rig.write('a.json', lines(3));
  await rig.step();
  t.same(await rig.ids(), [1, 2, 3]);
  rig.write('a.json', '');
  await rig.drain();
  rig.write('a.json', lines(3));
  t.same(await rig.drain(), [1, 2, 3, 3], 'it stayed empty for settleTime');
  t.match(await rig.file('a.json'), { rows: 4, generation: 2, state: 'ingested' });
  rig.restart({ source: { allowOverwrites: false } }).write('a.json', lines(5));
  t.same(await rig.drain(), [1, 2, 3, 3]);
  t.match(await rig.file('a.json'), { state: 'ignored', reason: /allowOverwrites/, rows: 4 });
});

t.test('rotation', async (t) => {
  t.same(namesBeforeRotation('app.log.1'), ['app.log']);
  t.ok(namesBeforeRotation('app-2026-01-02.log').includes('app.log'));
  const ways = {
    rename: (rig, to) => rig.rename('app.log', to),
    'copy and truncate': (rig, to) => (rig.copy('app.log', to), rig.write('app.log', '')),
  };
  const settings = [{}, { maxFilesPerTrigger: 1, latestFirst: true }, { pathGlobFilter: '*.log' }];
  for (const [way, rotate] of Object.entries(ways)) {
    for (const [i, to] of ['app.log.1', 'app-20260102.log', 'app.log.old'].entries()) {
      const rig = new Rig({ source: settings[i] });
      rig.write('app.log', lines(1, 2));
      await rig.drain();
      rig.append('app.log', lines(3));
      rotate(rig, to);
      rig.append('app.log', lines(4));
      if (i === 1) rig.restart();
      t.same(await rig.drain(), [1, 2, 3, 4], `${way} to ${to}`);
      await rig.maintain();
      rig.append(to, lines(5));
      rig.rename(to, 'older/app.log');
      t.same(await rig.restart().drain(), [1, 2, 3, 4, 5], 'and on into another folder');
    }
  }
});

t.test('a short log that is copied to any name and then truncated', async (t) => {
  const rig = new Rig();
  rig.write('current.json', lines(1, 2));
  await rig.drain();
  rig.append('current.json', lines(3));
  rig.copy('current.json', 'monday.json');
  rig.write('current.json', lines(4, 5));
  t.same(await rig.drain(), [1, 2, 3, 4, 5]);
  rig.write('current.json', lines(6, 7));
  rig.write('other.json', lines(4, 5));
  t.same(await rig.drain(), [1, 2, 3, 4, 4, 5, 5, 6, 7], 'a file written afterwards is no copy');
});

t.test('an inode that is used again proves nothing where births are not recorded', async (t) => {
  const reused = (entry) => (entry?.kind === 'file' ? { ...entry, inode: '7:0' } : entry);
  const wrap = (store) => ({
    ...faults()(store),
    stat: async (...args) => reused(await store.stat(...args)),
    async *list(...args) {
      for await (const page of store.list(...args)) yield page.map(reused);
    },
  });
  const rig = new Rig({}, { wrap });
  rig.write('a.json', lines(1));
  await rig.drain();
  rig.remove('a.json');
  rig.write('b.json', lines(1));
  t.same(await rig.drain(), [1, 1]);
  rig.rename('b.json', 'c.json');
  t.same(await rig.drain(), [1, 1], 'a rename keeps the time as well');
});

t.test('rotation that ends in gzip', async (t) => {
  const rig = new Rig();
  const pack = (from, to) => rig.write(to, gzipSync(fs.readFileSync(rig.host(from))));
  rig.write('app.log', lines(...range(0, 1000)));
  await rig.drain();
  rig.append('app.log', `${lines(1000)}bad\n`);
  pack('app.log', 'app.log.1.gz');
  rig.remove('app.log');
  rig.write('app.log', lines(1001));
  t.same(await rig.drain(), range(0, 1002), 'at once, with lines unread');
  t.match(await rig.rejects(), [{ path: '/in/app.log.1.gz', line: 1002 }]);

  rig.rename('app.log.1.gz', 'app.log.3.gz');
  rig.rename('app.log', 'app.log.1');
  await rig.drain();
  rig.rename('app.log.1', '.on-its-way');
  pack('.on-its-way', 'app.log.2.gz');
  rig.write('app.log.4.gz', gzipSync(lines(1002)));
  t.same(await rig.restart().drain(), range(0, 1003), 'a turn later; and other content is new');
});

t.test('a copy that is seen before its original is truncated', async (t) => {
  for (const isSeen of [true, false]) {
    const rig = new Rig();
    rig.write('app.log', lines(1));
    await rig.drain();
    rig.append('app.log', lines(2));
    rig.copy('app.log', isSeen ? 'app.log.1' : '.unseen');
    rig.append('app.log', lines(3));
    await rig.step();
    if (!isSeen) rig.rename('.unseen', 'app.log.1');
    rig.write('app.log', lines(4));
    t.same(await rig.drain(), [1, 2, 3, 4]);
  }
});

t.test("an empty rotated file is nobody's copy", async (t) => {
  const rig = new Rig({ source: { latestFirst: true } });
  rig.write('app.log.1', '');
  rig.write('app.log', lines(1));
  await rig.step();
  rig.copy('app.log', 'app.log.2');
  rig.write('app.log', '');
  rig.touch('app.log.1');
  t.same(await rig.drain(), [1]);
});

t.test('a rotated CSV file keeps its header', async (t) => {
  const rig = new Rig({ source: { schema: 'id INT, v STRING' } });
  rig.write('a.csv', 'v;id\nx;1\n');
  await rig.drain();
  rig.append('a.csv', 'y;2\n');
  rig.rename('a.csv', 'a.1.csv');
  rig.write('a.csv', 'v;id\nx;1\n');
  t.same(await rig.drain(), [1, 1, 2], 'and the next, though it starts alike, is new');
});

t.test('a large file that changes under the engine is planned again', async (t) => {
  const wrap = faults();
  const rig = new Rig({}, { wrap });
  rig.write('big.json', lines(...range(0, 30_000)));
  wrap.once(DATA_FILE, (proceed) => (rig.write('big.json', lines(...range(30_000, 60_000))), proceed()));
  t.same(await rig.drain(), range(30_000, 60_000));
  t.equal(rig.list('/out').length, 2, 'the first attempt left no file');
  rig.append('big.json', lines(60_000));
  wrap.once(DATA_FILE, (proceed) => (rig.append('big.json', lines(60_001)), proceed()));
  await rig.drain();
  t.same((await rig.drain()).slice(-3), [59_999, 60_000, 60_001]);
});

t.test('files that vanish or cannot be read get a receipt and block nothing', async (t) => {
  const wrap = faults();
  const rig = new Rig({}, { wrap });
  for (const id of [1, 2, 3]) rig.write(`${id}.json`, lines(id));
  wrap.once(/^read .*1\.json/, (proceed) => (rig.remove('1.json'), proceed()));
  wrap.once(/^read .*2\.json/, () =>
    Promise.reject(new SiltError('forbidden', 'PERMISSION_DENIED', 'permission denied')),
  );
  t.same(await rig.drain(), [3]);
  const expected = [
    { state: 'failed', reason: /vanished/ },
    { state: 'failed', reason: /permission/ },
    { state: 'ingested' },
  ];
  t.match(await rig.restart().files(), expected);
  t.same(await rig.drain(), [2, 3]);
});

t.test('a share that is not mounted expires nothing', async (t) => {
  const rig = new Rig({ source: { maxFilesPerTrigger: 1 }, retention: { receipts: '1 day', rejects: '1 day' } });
  const pass = async () => {
    for (let days = 0; days < 3; days++) {
      rig.clock.advance(2 * DAY_MS);
      await rig.maintain();
    }
  };
  for (const id of [1, 2, 3]) rig.write(`${id}.json`, `${lines(id)}bad\n`);
  await rig.drain();
  await rig.maintain();
  rig.rename('/in', '/away');
  await rig.restart().step();
  t.match(rig.execution.source.status().notice, /\/in is missing/);
  fs.mkdirSync(rig.host('/in'));
  await rig.step();
  t.match(rig.execution.source.status().notice, /\/in is empty/);
  await pass();
  rig.remove('/in');
  fs.cpSync(rig.host('/away'), rig.host('/in'), { recursive: true });
  t.same(await rig.restart().drain(), [1, 2, 3]);
  t.equal(rig.execution.source.status().notice, undefined);
  t.same(
    (await rig.rejects()).map(({ batchId }) => batchId),
    [2],
    'rejects have expired',
  );
  rig.remove('1.json');
  await pass();
  t.same(
    (await rig.files()).map(({ path }) => path),
    ['/in/2.json', '/in/3.json'],
    'and so has the receipt of a file that is gone',
  );
  t.same(await rig.restart().drain(), [1, 2, 3]);
});

t.test('what Silt is still writing into a table is not input for a stream that reads its folder', async (t) => {
  const staged = [];
  const wrap = intercept((operation, location, proceed) => {
    if (operation === 'stage' && !location.endsWith('.parquet')) staged.push(basename(location));
    return proceed();
  });
  const writer = new Rig({}, { wrap });
  writer.write('a.json', lines(...Array(50_000).keys()));
  await writer.step();
  t.equal(staged.length, 1);
  const reader = new Rig();
  reader.write(staged[0], lines(1));
  reader.write(`partitioned/${staged[0]}/k=1/data_0.json`, lines(2));
  t.same(await reader.drain(), []);
});

t.test('includeExistingFiles: false takes only what comes later', async (t) => {
  const rig = new Rig({ source: { includeExistingFiles: false, schema: 'id INT, v STRING' } });
  rig.write('a.csv', 'v,id\nx,1\ny,');
  rig.write('b.json', lines(9));
  t.same(await rig.drain(), []);
  rig.restart().append('a.csv', '2\nz,3\nbad\n');
  rig.write('c.json', lines(4));
  t.same(await rig.drain(), [2, 3, 4]);
  t.match(await rig.rejects(), [{ line: 5 }]);
  t.match(await rig.file('b.json'), { state: 'ignored', batchId: null });
});

t.test('a last line that had settled before the stream is passed over too', async (t) => {
  const rig = new Rig({ source: { includeExistingFiles: false } });
  rig.write('a.csv', 'id\n1\n2');
  rig.clock.advance(DAY_MS);
  await rig.drain();
  rig.append('a.csv', '\n3\n');
  t.same([await rig.drain(), await rig.rejects()], [[3], []]);
});

t.test('an unfinished end that is written over is named on the receipt', async (t) => {
  const rig = new Rig();
  rig.write('a.json', `${lines(1)}{"id":`);
  await rig.drain();
  rig.write('a.json', lines(2));
  t.same(await rig.drain(), [1, 2]);
  t.match(await rig.file('a.json'), { state: 'ingested', reason: /last 6 bytes had not been read/ });
});

t.test('the ledger gives the same answers however it is compacted', async (t) => {
  const rig = new Rig({ sink: { autoCompact: false } });
  for (const id of range(0, 6)) {
    rig.write(`${id}.json`, `${lines(id)}bad ${id}\n`);
    rig.append('log', lines(100 + id));
    await rig.step();
    const before = [await rig.files(), await rig.rejects()];
    await rig.maintain();
    t.same([await rig.restart().files(), await rig.rejects()], before);
  }
  t.same(await rig.drain(), [...range(0, 6), ...range(100, 106)]);
  t.equal(rig.execution.ledger.segments.length, 2, 'five compactions, four of them merged');
  t.equal(rig.list('/cp/ledger').length, 7);
  t.match(await rig.files({ limit: 2, after: '/in/3.json' }), [{ path: '/in/4.json' }, { path: '/in/5.json' }]);
  t.match(await rig.rejects({ limit: 1, after: '2-0' }), [{ text: 'bad 3' }]);
});

t.test('cleanSource', async (t) => {
  const rig = new Rig({ source: { cleanSource: 'archive', sourceArchiveDir: '/archive' } });
  rig.write('sub/a.json', lines(1));
  rig.write('cut.json', `${lines(2)}{"id"`);
  await rig.step();
  t.same(rig.list('sub'), ['a.json'], 'not before the quiet time');
  await rig.drain();
  t.same([rig.list(), rig.list('sub'), rig.list('/archive/sub')], [['cut.json', 'sub'], [], ['a.json']]);
  rig.write('sub/a.json', lines(1));
  t.same(await rig.drain(), [1, 1, 2], 'whatever comes under a cleaned name is new');
  t.same(rig.list('/archive/sub'), ['a.1.json', 'a.json']);
  t.match(await rig.file('sub/a.json'), {
    state: 'ingested',
    rows: 2,
    reason: /Archived as \/archive\/sub\/a\.1\.json/,
  });
});

t.test('cleaning is safe across a crash, and against a late writer', async (t) => {
  const cleaning = async (arm) => {
    const wrap = faults();
    const rig = new Rig({ source: { cleanSource: 'delete' } }, { wrap });
    rig.write('a.json', lines(1));
    await rig.step();
    arm(wrap, rig);
    await rig.drain().catch(() => undefined);
    t.equal(wrap.armed.length, 0);
    return rig;
  };
  for (const step of [OFFSETS, COMMIT, /^delete .*silt-cleaning/]) {
    const rig = await cleaning((wrap) => wrap.once(step, crash));
    rig.write('a.json', lines(1));
    await rig.drain();
    t.same([await rig.drain(), rig.list()], [[1, 1], []], String(step));
  }
  for (const [step, name] of [
    [/^move /, 'a.json'],
    [COMMIT, '.silt-cleaning.0.a.json'],
  ]) {
    const rig = await cleaning((wrap, rig) => wrap.once(step, (proceed) => (rig.append(name, lines(2)), proceed())));
    t.same([await rig.drain(), rig.list()], [[1, 2], []], `written to at ${step}`);
  }
});

t.test('half a line that is written as its file is cleaned keeps its rest', async (t) => {
  const HIDDEN = '.silt-cleaning.0.log';
  /** The writer appends `before` just before the file is renamed, and calls `after` just after. */
  const cleaning = async (after, { source, first = lines(1), before = `${lines(2)}{"id"` } = {}) => {
    const wrap = faults();
    const rig = new Rig({ source: { cleanSource: 'delete', ...source } }, { wrap });
    rig.write('log', first);
    await rig.step();
    wrap.once(/^move /, async (proceed) => {
      rig.append('log', before);
      await proceed();
      after(rig, wrap);
    });
    await rig.drain().catch(() => undefined);
    t.equal(wrap.armed.length, 0);
    return rig;
  };
  const outcome = async (rig) => {
    for (let i = 0; i < 2; i++) await rig.drain();
    return [await rig.ids(), await rig.rejects(), rig.list()];
  };
  const goOn = (rig) => rig.append('log', `:3}\n${lines(4)}`);
  const ALL = [[1, 2, 3, 4], [], []];

  for (const step of [undefined, /^delete .*silt-cleaning/]) {
    const rig = await cleaning((_, wrap) => step && wrap.once(step, crash));
    await rig.drain();
    t.same([await rig.drain(), rig.list()], [[1, 2], ['log']], 'it comes back under its own name');
    goOn(rig);
    t.same(await outcome(rig), ALL);
  }
  for (const step of [undefined, OFFSETS, COMMIT, /^move /]) {
    const rig = await cleaning((rig, wrap) => (goOn(rig), step && wrap.once(step, crash)));
    t.same(await outcome(rig), ALL, `the rest took the name; crash at ${step}`);
  }
  const unlucky = await cleaning((rig, wrap) => {
    goOn(rig);
    const fail = () => Promise.reject(new SiltError('transient', 'STORAGE_FAILED', 'It timed out'));
    wrap.once(COMMIT, (proceed) => (wrap.once(/^read .*silt-cleaning/, fail), proceed()));
  });
  await unlucky.drain();
  unlucky.clock.advance(60_000);
  t.same(await outcome(unlucky), ALL, 'the rest is not cleaned away while the first half waits for another try');
  const csv = { source: { format: 'csv', header: true }, first: 'id\n1\n', before: '2\n3' };
  t.same(await outcome(await cleaning((rig) => rig.append('log', '0\n4\n'), csv)), [[1, 2, 4, 30], [], []]);

  const shared = await cleaning((rig, wrap) => {
    rig.append('log', lines(4));
    wrap.once(/^read .*\/in\/log$/, (proceed) => (rig.append(HIDDEN, ':3}\n'), proceed()));
  });
  t.same(await outcome(shared), ALL, 'a writer that holds it open finishes the line itself');
  const rewritten = await cleaning((rig) => rig.write('log', lines(1, 3)), { before: '{"id":2}' });
  t.same(await outcome(rewritten), [[1, 1, 2, 3], [], []], 'a file that is written anew is no rest');
});

t.test("cleaning leaves a table's files alone", async (t) => {
  const first = new Rig({ source: { schema: 'id BIGINT, p INT' }, sink: { path: '/lake/t', partitionBy: ['p'] } });
  first.write('a.json', '{"id":1,"p":1}\n');
  await first.step();
  const files = first.list('/lake/t/p=1');
  for (const [i, path] of ['/lake', '/lake/t/p=1', '/lake/t/_inbox'].entries()) {
    first.copy(`/lake/t/p=1/${files[0]}`, `/lake/t/_inbox/${i}.parquet`);
    const sink = { path: `/out${i}`, checkpointLocation: `/cp${i}` };
    const rig = new Rig({ source: { path, cleanSource: 'delete' }, sink }, first);
    await rig.drain();
    t.same(first.list('/lake/t/p=1'), files, path);
    if (i < 2) t.match(rig.execution.source.status().notice, /belongs to the table \/lake\/t/);
  }
  t.same(first.list('/lake/t/_inbox'), []);
});

t.test('where a move is a copy and a delete, a crash between them repeats nothing', async (t) => {
  for (const [again, ids] of [
    [false, [1]],
    [true, [1, 1]],
  ]) {
    const failing = faults();
    const asObject = (entry) => entry && { ...entry, inode: undefined };
    const wrap = (disk) => {
      const store = failing(disk);
      return {
        ...store,
        stat: (location) => store.stat(location).then(asObject),
        async *list(...call) {
          for await (const page of store.list(...call)) yield page.map(asObject);
        },
        async move(from, to) {
          rig.copy(from.slice(rig.dataDir.length), to.slice(rig.dataDir.length));
          await store.delete(from);
        },
      };
    };
    const rig = new Rig({ source: { cleanSource: 'delete' } }, { wrap });
    rig.write('a.json', lines(1));
    failing.once(/^delete .*in\/a\.json/, crash);
    await t.rejects(rig.drain(), /crash/);
    if (again) rig.write('a.json', lines(1));
    await rig.drain();
    t.same([await rig.drain(), rig.list()], [ids, []], again ? 'a later upload is new' : 'the original is not');
  }
});

t.test('an inferred schema is kept, and grows', async (t) => {
  const rig = new Rig({ source: { schema: undefined } });
  rig.write('a.json', '{"id":1,"temp":20,"later":null,"big":9007199254740993}\n');
  await rig.drain();
  rig.restart().write('b.json', '{"id":2,"temp":20.5,"later":7,"big":0.5,"more":{"x":true}}\n');
  await rig.drain();
  const [first, second] = (await rig.rows()).sort((a, b) => a.id - b.id);
  t.match(first, { temp: 20, later: null, more: null, big: /^9007199254740993/ });
  t.match(second, { temp: 20.5, later: 7, more: { x: true }, big: /^0\.5/ });
  t.same(await rig.rejects(), []);
  t.notMatch((await (await rig.table()).log.existing()).metadata.schemaString, /silt/);

  const guest = new Rig({ source: { path: '/other', schema: undefined }, sink: { checkpointLocation: '/cp2' } }, rig);
  guest.write('/other/a.json', '{"id":3}\n{"id":3.5}\n');
  t.same(await guest.drain(), [1, 2, 3], "another's table keeps its types");
  t.match(await guest.rejects(), [{ line: 2 }]);
});

t.test('fields that the schema drops are named until it has them', async (t) => {
  const rig = new Rig();
  rig.write('a.json', '{"id":1,"extra":2}\n');
  await rig.drain();
  t.same((await rig.restart().open()).source.status().ignoredFields, ['extra']);
  rig.restart({ source: { schema: 'id BIGINT, extra INT' } }).write('b.json', '{"id":2,"extra":3}\n');
  await rig.drain();
  t.same(rig.execution.source.status().ignoredFields, []);
  t.same((await rig.rows()).map(({ extra }) => extra).sort(), [3, null]);
});

// A batch overlaps its syncs, and reads the next batch's files meanwhile. Neither may change what lands.
import fs from 'node:fs';
import { dirname } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import t from 'tap';
import { runBatch } from '#silt/stream/batch/step.js';
import { COMMIT, crash, DATA_FILE, engine, faults, intercept, lines, OFFSETS, Rig } from '../support/streams.js';
import { waitFor } from '../support/wait.js';

const scratchFiles = () => fs.readdirSync(dirname(engine.scratchPath('')));
const hidden = (rig, folder) => rig.list(folder).filter((name) => name.endsWith('.tmp'));

async function afterOneBatch(wrap) {
  const rig = new Rig({}, { wrap });
  rig.write('a.json', lines(1));
  await rig.step();
  rig.write('b.json', lines(2));
  return rig;
}

t.test('the record shows only once the data is durable, and the commit only once the record is', async (t) => {
  const wrap = faults();
  const rig = await afterOneBatch(wrap);
  const shown = () => [
    rig.list('/cp/offsets').includes('1'),
    rig.list('/out/_delta_log').some((name) => /^0+1\.json/.test(name)),
  ];
  const seen = [];
  const hold = async (proceed) => {
    await waitFor(() => hidden(rig, '/out/_delta_log').length > 0, 'the commit to be prepared');
    seen.push(shown());
    return proceed();
  };
  for (const step of [DATA_FILE, OFFSETS, COMMIT]) wrap.once(step, hold);
  await rig.step();
  t.same(
    [...seen, shown()],
    [
      [false, false],
      [false, false],
      [true, false],
      [true, true],
    ],
  );
  t.same([...hidden(rig, '/cp/offsets'), ...hidden(rig, '/out/_delta_log')], []);
});

t.test('a batch whose data cannot be synced is not recorded, and leaves nothing', async (t) => {
  const wrap = faults();
  const rig = await afterOneBatch(wrap);
  const folders = () => ['/cp/offsets', '/out/_delta_log', '/out'].flatMap((folder) => rig.list(folder)).join();
  const before = folders();
  wrap.once(DATA_FILE, crash);
  await t.rejects(rig.step(), /crash/);
  await waitFor(() => folders() === before, 'the prepared files to go');
  t.same(await rig.drain(), [1, 2]);
});

t.test('a prepared commit gives way to another writer', async (t) => {
  const wrap = faults();
  const rig = await afterOneBatch(wrap);
  wrap.once(OFFSETS, async (proceed) => {
    const { log } = await rig.table();
    await log.commit({ base: await log.latest(), operation: 'WRITE' });
    return proceed();
  });
  t.same([await rig.drain(), await rig.version()], [[1, 2], 2]);
  await waitFor(() => hidden(rig, '/out/_delta_log').length === 0, 'the prepared commit to go');
});

t.test('a record that a crash left half made is deleted once it is old', async (t) => {
  const rig = await afterOneBatch();
  await rig.step();
  for (const name of ['.old.tmp', '.young.tmp']) rig.write(`/cp/offsets/${name}`, '{');
  rig.touch('/cp/offsets/.old.tmp', Date.now() - 25 * 3_600_000);
  await rig.tend();
  t.same(rig.list('/cp/offsets'), ['.young.tmp', '1']);
});

/** Runs the batch of a.json, which ends only once b.json has been read ahead. */
async function readAhead(a, b) {
  const reads = [];
  const wrap = intercept(async (operation, location, proceed) => {
    if (COMMIT.test(`${operation} ${location}`)) await waitFor(() => reads.length > 0, 'b.json to be read');
    const result = await proceed();
    if (location.endsWith('b.json') && operation === (b.length > 1 << 17 ? 'borrow' : 'read')) reads.push(operation);
    return result;
  });
  const rig = new Rig({ source: { maxFilesPerTrigger: 1 } }, { wrap });
  rig.write('a.json', a);
  rig.write('b.json', b);
  const run = await rig.open();
  await run.source.mark();
  await runBatch(run);
  await nextTurn();
  return { rig, reads };
}

t.test('a file that was read ahead is not read again', async (t) => {
  const { rig, reads } = await readAhead(lines(1), lines(2));
  t.same([await rig.drain(), reads.length], [[1, 2], 1]);
});

t.test('a small file that changes after it was read ahead lands once', async (t) => {
  const changes = {
    grown: [(rig) => rig.append('b.json', lines(3)), [1, 2, 3]],
    renamed: [(rig) => rig.rename('b.json', 'b.json.1'), [1, 2]],
    'copied and cut': [(rig) => (rig.copy('b.json', 'b.json.1'), rig.write('b.json', lines(30))), [1, 2, 30]],
  };
  for (const [name, [change, ids]] of Object.entries(changes)) {
    for (const isListed of [true, false]) {
      const { rig } = await readAhead(lines(1), lines(2));
      change(rig);
      if (!isListed) await runBatch(rig.run);
      t.same(await rig.drain(), ids, `${name}, ${isListed ? 'and' : 'but not'} seen before its batch`);
    }
  }
});

t.test('a last line that was read ahead is not taken for whole if its file has grown unseen', async (t) => {
  for (const count of [1, 30_000]) {
    const ids = Array.from({ length: count }, (_, i) => 100_000 + i);
    const { rig } = await readAhead('id\n1\n', `id\n${ids.join('\n')}\n77`);
    rig.clock.advance(500);
    rig.append('b.json', '7777\n');
    rig.clock.advance(1600);
    await runBatch(rig.run);
    t.same([(await rig.drain()).at(-1), await rig.rejects()], [777_777, []], `after ${count} lines`);
  }
});

t.test('a large file that changes after it was checked ahead is checked again', async (t) => {
  const count = 50_000;
  const from = (first) => Array.from({ length: count }, (_, i) => `{"id":${first + i}}\n`).join('');
  const { rig } = await readAhead(from(100_000), from(200_000));
  // DuckDB would round this. The size, the head and the tail stay as they were.
  fs.writeFileSync(rig.host('b.json'), from(200_000).replace('225000', '2250.5'));
  rig.touch('b.json');
  await runBatch(rig.run);
  t.equal((await rig.drain()).length, 2 * count - 1);
  t.match(await rig.rejects(), [{ line: 25_001, text: '{"id":2250.5}' }]);
});

t.test('what was converted ahead leaves the scratch folder, whether it was used or not', async (t) => {
  const file = (first, count) => Array.from({ length: count }, (_, i) => `{"id":${first + i}}\n`).join('');
  const rig = new Rig({ source: { maxFilesPerTrigger: 1 } });
  // Each is written over the columns of a longer one.
  const counts = [70_000, 60_000, 50_000, 45_000, 40_000];
  counts.forEach((count, i) => rig.write(`${i}.json`, file((i + 1) * 100_000, count)));
  const run = await rig.open();
  await run.source.mark();
  for (let batch = 0; batch < 2; batch++) await runBatch(run);
  await waitFor(() => scratchFiles().length > 0, 'a file to be converted');
  run.source.close();
  rig.restart();
  const ids = counts.flatMap((count, i) => Array.from({ length: count }, (_, row) => (i + 1) * 100_000 + row));
  t.ok(isDeepStrictEqual(await rig.drain(), ids));
  await waitFor(() => scratchFiles().length === 0, 'the scratch files to go');
});

t.test('a batch that fails leaves none of its converted files behind', async (t) => {
  const rig = new Rig({ source: { mode: 'FAILFAST' } });
  const large = lines(1).repeat(300_000);
  rig.write('0.json', '{"id":"bad"}\n');
  for (let i = 1; i < 8; i++) rig.write(`${i}.json`, large);
  await t.rejects(rig.step(), { code: 'MALFORMED_RECORD' });
  // Its checks queue behind those of the batch that failed.
  const next = new Rig();
  next.write('a.json', large);
  await next.step();
  t.same(scratchFiles(), []);
});

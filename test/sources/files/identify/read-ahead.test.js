// A batch reads the next batch's files while it commits. That must not change which rows are committed.
import fs from 'node:fs';
import { dirname } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import t from 'tap';
import { runBatch } from '#silt/stream/batch/step.js';
import { COMMIT, engine, intercept, lines, Rig } from '../../../support/streams.js';
import { waitFor } from '../../../support/wait.js';

const scratchFiles = () => fs.readdirSync(dirname(engine.scratchPath('')));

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
  await run.source.drainTarget();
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
      if (!isListed) await runBatch(rig.execution);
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
    await runBatch(rig.execution);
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
  await runBatch(rig.execution);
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
  await run.source.drainTarget();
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

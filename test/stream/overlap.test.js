// A batch syncs its data, its record and its commit side by side. That must not change which rows are committed.
import t from 'tap';
import { COMMIT, crash, DATA_FILE, faults, lines, OFFSETS, Rig } from '../support/streams.js';
import { waitFor } from '../support/wait.js';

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
  await rig.maintain();
  t.same(rig.list('/cp/offsets'), ['.young.tmp', '1']);
});

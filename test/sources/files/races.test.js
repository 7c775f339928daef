// What happens to files and maintenance while a batch, or other maintenance, is under way.
import { gzipSync } from 'node:zlib';
import t from 'tap';
import { silentLogger } from '#silt/core/logger.js';
import { runBatch } from '#silt/stream/batch/step.js';
import { Watcher } from '#silt/sources/files/discover/watcher.js';
import { tempFolder } from '../../support/folders.js';
import { COMMIT, faults, intercept, lines, Rig } from '../../support/streams.js';

t.test('a mark waits for lines that came while a batch was reading their file', async (t) => {
  for (const first of [lines(1), `${lines(1)}{"id":`]) {
    const wrap = faults();
    const rig = new Rig({}, { wrap });
    rig.write('a.json', first);
    const run = await rig.open();
    await run.source.drainTarget();
    let mark;
    wrap.once(COMMIT, async (proceed) => {
      rig.append('a.json', lines(1, 2).slice(first.length));
      mark = await run.source.drainTarget();
      return proceed();
    });
    await runBatch(run);
    t.notOk(mark.reached());
    await runBatch(run);
    t.same([mark.reached(), await rig.ids()], [true, [1, 2]]);
  }
});

t.test('a mark waits for the last line that it saw to settle, and not for later ones', async (t) => {
  const rig = new Rig();
  rig.write('a.csv', 'id\n1');
  await rig.step();
  rig.append('a.csv', '\n2');
  const mark = await rig.execution.source.drainTarget();
  await runBatch(rig.execution);
  t.notOk(mark.reached());
  t.same(await rig.drain(), [1, 2]);

  rig.append('a.csv', '\n3');
  const next = await rig.execution.source.drainTarget();
  rig.append('a.csv', '\n4');
  await rig.execution.source.discovery.lister.sweep();
  await runBatch(rig.execution);
  t.same([next.reached(), await rig.ids()], [true, [1, 2, 3]]);
});

t.test('an empty file that is filled while it is planned is not left waiting', async (t) => {
  const wrap = faults();
  const rig = new Rig({}, { wrap });
  rig.write('a.json', '');
  rig.write('b.json', lines(2));
  const opened = new Promise((resolve) => wrap.once(/^read .*a\.json/, (proceed) => proceed().finally(resolve)));
  wrap.once(/^read .*b\.json/, async (proceed) => {
    await opened;
    await new Promise(setImmediate);
    rig.write('a.json', lines(1));
    await rig.execution.source.drainTarget();
    return proceed();
  });
  await rig.step();
  t.same(await rig.drain(), [1, 2]);
});

t.test('a large file that never rests is read, even with no settleTime', async (t) => {
  let byName = 0;
  const wrap = intercept((operation, location, proceed) => {
    if (operation === 'borrow' && location.endsWith('big.json') && byName++ < 5) rig.append('big.json', lines(-1));
    return proceed();
  });
  const rig = new Rig({ source: { settleTime: '0s' } }, { wrap });
  rig.write('big.json', lines(1).repeat(1 << 20));
  await (await rig.open()).source.drainTarget();
  await runBatch(rig.execution);
  t.equal(byName, 1, 'at the second try');
});

t.test('a name that passes to a file of equal size as it is opened', async (t) => {
  const wrap = faults();
  const rig = new Rig({}, { wrap });
  const rotate = (from) => {
    for (const n of [from + 1, from]) rig.rename(`log.${n}`, `log.${n + 1}`);
  };
  for (const n of [1, 2]) rig.write(`log.${n}`, lines(n));
  await rig.drain();
  rotate(1);
  wrap.once(/^read .*log\.3/, (proceed) => (rotate(2), proceed()));
  await rig.drain();
  t.same(await rig.drain(), [1, 2]);
});

t.test('a rotation that falls between the opening of two files', async (t) => {
  const ways = {
    'copy and truncate': (rig) => (rig.copy('app.log', 'app.log.1'), rig.write('app.log', '')),
    rename: (rig) => (rig.rename('app.log', 'app.log.1'), rig.write('app.log', '')),
  };
  for (const [way, rotate] of Object.entries(ways)) {
    for (const wasRead of [true, false]) {
      const wrap = faults();
      const rig = new Rig({}, { wrap });
      rig.write('app.log', lines(1));
      if (wasRead) await rig.drain();
      rig.append('app.log', lines(2));
      rig.write('app.log.1', '');
      const opened = new Promise((resolve) => wrap.once(/^read .*app\.log$/, (proceed) => proceed().finally(resolve)));
      wrap.once(/^read .*app\.log\.1/, async (proceed) => {
        await opened;
        await new Promise(setImmediate);
        rotate(rig);
        return proceed();
      });
      t.same(await rig.drain(), [1, 2], `${way}, ${wasRead ? 'known' : 'new'}`);
    }
  }
});

t.test('a rotated file that is seen together with its compressed copy, before it is deleted', async (t) => {
  const rig = new Rig();
  rig.write('app.log', lines(1));
  await rig.drain();
  rig.append('app.log', lines(2));
  rig.rename('app.log', 'app.log.1');
  rig.write('app.log.1.gz', gzipSync(lines(1, 2)));
  await rig.step();
  rig.remove('app.log.1');
  t.same(await rig.drain(), [1, 2]);
});

t.test('a copy that waits while its original goes through many generations', async (t) => {
  const rig = new Rig();
  rig.write('app.log', lines(1));
  await rig.drain();
  rig.copy('app.log', 'app.log.1');
  await rig.step();
  for (const id of [2, 3, 4, 5]) {
    rig.write('app.log', lines(id));
    await rig.step();
  }
  t.same(await rig.drain(), [1, 2, 3, 4, 5]);
});

t.test('a file that was written over, and is renamed before its next lines are read', async (t) => {
  const rig = new Rig();
  for (const id of [1, 2]) {
    rig.write('a.json', lines(id));
    await rig.drain();
  }
  rig.append('a.json', lines(3));
  rig.rename('a.json', 'b.json');
  t.same(await rig.drain(), [1, 2, 3]);
});

t.test('maintenance that is asked for twice at once compacts each batch once', async (t) => {
  let slow = 0;
  // The second compaction would begin before the first is published, and end after it.
  const wrap = intercept(async (operation, location, proceed) => {
    if (operation === 'put' && location.endsWith('.index') && slow++ > 0) await first;
    return proceed();
  });
  const rig = new Rig({ source: { maxFilesPerTrigger: 1 } }, { wrap });
  for (const id of [1, 2]) rig.write(`${id}.json`, `${lines(id)}bad\n`);
  await rig.drain();
  const before = [await rig.files(), await rig.rejects()];
  const tendings = [1, 2].map(() => rig.maintenance.maintainOffsets({ force: true }));
  const first = Promise.race(tendings);
  await Promise.all(tendings);
  t.same([await rig.restart().files(), await rig.rejects()], before);
});

t.test('a watch that is dropped before it is ready does not hold up the listing', async (t) => {
  const watcher = new Watcher(() => undefined, silentLogger);
  const folder = tempFolder();
  const watching = watcher.watch(folder, { inode: '1', modifiedMs: 0 });
  watcher.drop(folder);
  await t.resolves(watching);
});

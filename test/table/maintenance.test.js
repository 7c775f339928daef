import { existsSync, mkdirSync, readdirSync, utimesSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import t from 'tap';
import { MS_PER_DAY } from '#silt/core/values.js';
import { noActions } from '#silt/delta/actions.js';
import { newLayout } from '#silt/delta/metadata.js';
import { Snapshot } from '#silt/delta/snapshot.js';
import { numRecords } from '#silt/delta/stats.js';
import { skippingFilter } from '#silt/dialect/translate.js';
import { LocalStore } from '#silt/storage/local.js';
import { compactTiers, planCompaction } from '#silt/table/maintenance/compact.js';
import { optimize } from '#silt/table/maintenance/optimize.js';
import { restore } from '#silt/table/maintenance/restore.js';
import { vacuum } from '#silt/table/maintenance/vacuum.js';
import { block, condition, dataFiles, ids, shiftedClock, tableKit } from '../support/tables.js';

const { inJob, open, rowsOf, idsOf, put } = tableKit(t);
const range = (count) => [...Array(count).keys()];
const optimized = (table, options) => inJob((job) => optimize(job, table, options));
const compacted = (table, options) => inJob((job) => compactTiers(job, table), options);

t.test('OPTIMIZE merges the partitions that it is asked to, and rows keep their ids', async (t) => {
  const table = open();
  const options = { partitionBy: ['p'], properties: { 'delta.enableRowTracking': 'true', 'delta.appendOnly': 'true' } };
  for (const id of range(3))
    await put(
      table,
      block('id INT, p STRING', [
        [id, 'a'],
        [id + 10, 'b'],
      ]),
      options,
    );
  const before = (await rowsOf(table, {}, { rowIds: true })).sort();
  t.equal(new Set(before.map((row) => row[2])).size, 6);
  await t.rejects(optimized(table, { where: condition('id = 1') }), { code: 'DELTA_NON_PARTITION_COLUMN_REFERENCE' });
  await t.rejects(optimized(table, { zOrderBy: [['p']] }), { code: 'DELTA_ZORDERING_ON_PARTITION_COLUMN' });
  t.match(await optimized(table, { where: condition("p || 'x' = 'ax'") }), {
    snapshot: { numFiles: 4 },
    partitionsOptimized: 1,
  });
  t.match(await optimized(table), { snapshot: { version: 4, numFiles: 2 } });
  t.match(await optimized(table), { snapshot: { version: 4 } }, 'nothing to do commits nothing');
  t.match(await optimized(table, { files: 2 }), { snapshot: { numFiles: 4 } });
  t.strictSame((await rowsOf(table, {}, { rowIds: true })).sort(), before);
});

t.test('ZORDER lets a filter on either column skip most files', async (t) => {
  const table = open();
  await put(
    table,
    block(
      'x INT, s STRUCT<y: INT>',
      range(1024).map((i) => [(i * 7) % 32, [Math.floor(i / 32)]]),
    ),
  );
  const { snapshot } = await optimized(table, { zOrderBy: [['x'], ['s', 'y']], files: 16 });
  t.equal(snapshot.numFiles, 16);
  for (const text of ['x = 3', 's.y = 28'])
    t.ok(snapshot.files(skippingFilter(condition(text).expr)).length <= 6, text);
  t.equal(new Set((await rowsOf(table)).map(String)).size, 1024);
});

t.test('with compaction in tiers, live files stay few and each row is rewritten only a few times', async (t) => {
  const fileOf = (path, rows) => ({
    path,
    partitionValues: {},
    size: 900 + rows * 20,
    modificationTime: 0,
    stats: `{"numRecords":${rows}}`,
  });
  let snapshot = Snapshot.start(0, { ...noActions(), ...newLayout({ schema: ids().schema }, 0) }, '');
  let [rewritten, most] = [0, 0];
  for (const batch of range(10_000)) {
    snapshot = snapshot.next({ ...noActions(), adds: [fileOf(`${batch}`, 1)] });
    most = Math.max(most, snapshot.numFiles);
    for (const removes of planCompaction(snapshot, 0)) {
      const rows = removes.reduce((sum, file) => sum + numRecords(file), 0);
      rewritten += rows;
      snapshot = snapshot.next({ ...noActions(), removes, adds: [fileOf(`merged-${snapshot.version}`, rows)] });
    }
  }
  t.ok(most <= 50, `${most} files at most`);
  t.ok(rewritten <= 3 * 10_000, `${rewritten} rows rewritten`);
});

t.test('behind a backlog, files of medium size wait until they are many, and tiny ones do not', async (t) => {
  const merged = (count, size, options) => {
    const stats = `{"numRecords":${size / 20}}`;
    const adds = range(count).map((i) => ({ path: `${i}`, partitionValues: {}, size, modificationTime: 0, stats }));
    const snapshot = Snapshot.start(0, { ...noActions(), ...newLayout({ schema: ids().schema }, 0), adds }, '');
    return planCompaction(snapshot, 0, options).flat().length;
  };
  t.equal(merged(20, 2e6), 20);
  t.equal(merged(20, 2e6, { hasBacklog: true }), 0);
  t.equal(merged(256, 2e6, { hasBacklog: true }), 256);
  t.equal(merged(20, 2e3, { hasBacklog: true }), 20);
});

t.test('compaction commits beside appends, loses to a rewrite, and can be aborted', async (t) => {
  const rival = open();
  let meanwhile;
  class Interrupted extends LocalStore {
    async stage(location) {
      const [action] = [meanwhile, (meanwhile = undefined)];
      await action?.();
      return super.stage(location);
    }
  }
  const table = open(rival.location, { store: new Interrupted() });
  for (const id of range(15)) await put(rival, ids(id));
  t.match(await compacted(table), { kind: 'nothing-due' });
  await put(rival, ids(15));

  const controller = new AbortController();
  meanwhile = () => controller.abort(new Error('stopping'));
  await t.rejects(compacted(table, { signal: controller.signal }), /stopping/);
  meanwhile = () => put(rival, ids(), { mode: 'overwrite', replaceWhere: condition('id = 0') });
  t.match(await compacted(table), { kind: 'conflict' });
  t.equal(dataFiles(table).length, 16, 'neither leaves a file');

  await put(rival, ids(16));
  meanwhile = () => put(rival, ids(17));
  t.match(await compacted(table), { kind: 'compacted', snapshot: { numFiles: 2 } });
  t.strictSame(await idsOf(table), range(18).slice(1));
});

t.test('VACUUM deletes only what no retained version needs', async (t) => {
  const clock = shiftedClock();
  const table = open(undefined, { clock });
  const rows = (id) => block('id INT, _p STRING', [[id, `a%${id}`]]);
  await put(table, rows(1), { partitionBy: ['_p'] });
  const [first] = dataFiles(table);
  const strays = ['orphan.parquet', 'kept.parquet', '_hidden/file', 'inner/_delta_log/x', 'inner/data.parquet'];
  for (const path of strays.map((each) => join(table.location, each))) {
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, 'x');
  }
  const keep = (location) => basename(location) === 'kept.parquet';
  const doomed = async (options) =>
    (await vacuum(table, { keep, ...options })).files.map((file) => file.slice(table.location.length + 1));
  await t.rejects(vacuum(table, { retainMs: 0 }), { code: 'DELTA_VACUUM_RETENTION_PERIOD_TOO_SHORT' });
  t.strictSame(await doomed({ quiet: true }), []);

  clock.aheadMs = 8 * MS_PER_DAY;
  await put(table, rows(2), { mode: 'overwrite' });
  await table.log.checkpoint();
  t.strictSame(await doomed({ dryRun: true }), ['orphan.parquet'], 'a file that was just removed stays');
  clock.aheadMs *= 2;
  t.strictSame(await doomed(), [first, 'orphan.parquet']);
  t.strictSame(
    strays.map((path) => existsSync(join(table.location, path))),
    [false, true, true, true, true],
  );
  t.notOk(existsSync(join(table.location, dirname(first))));
  t.strictSame(
    (await table.log.history()).map(({ operation }) => operation),
    ['VACUUM END', 'VACUUM START', 'WRITE', 'WRITE'],
  );
  t.strictSame(await idsOf(table), [2]);
  const gone = { code: 'VERSION_NOT_FOUND', message: /VACUUM.*Versions 1 to 3 are available/ };
  await t.rejects(rowsOf(table, { version: 0 }), gone);
  await t.rejects(restore(table, { version: 0 }), gone);
});

t.test("VACUUM spares what is not the table's to delete", async (t) => {
  const clock = shiftedClock();
  const table = open(undefined, { clock });
  const plant = (path) => {
    mkdirSync(dirname(join(table.location, path)), { recursive: true });
    writeFileSync(join(table.location, path), 'x');
  };
  const doomed = async (options) => (await vacuum(table, { dryRun: true, ...options })).files.map((f) => basename(f));
  plant('part-00000-earlier.parquet');
  clock.aheadMs = MS_PER_DAY;
  await put(table, ids(1));
  const [replaced] = (await table.snapshot()).files();
  const { snapshot } = await put(table, ids(2), { mode: 'overwrite' });
  ['cp/metadata', 'cp/offsets/0', 'cp/ledger/part-1.parquet', 'moved.parquet'].forEach(plant);
  const adds = [{ ...replaced, path: 'file:/mounted/elsewhere/table/moved.parquet' }];
  await table.log.commit({ base: snapshot, operation: 'WRITE', adds });
  clock.aheadMs = 30 * MS_PER_DAY;
  t.strictSame(await doomed({ quiet: true }), [replaced.path]);
  t.strictSame(await doomed(), ['part-00000-earlier.parquet', replaced.path].sort());
});

t.test('a VACUUM that retains nothing never takes the files of a write that then commits', async (t) => {
  const clock = shiftedClock();
  clock.aheadMs = 1000;
  /** A table whose next commit waits for `first`. */
  const stalled = (location, first) => {
    class Stalled extends LocalStore {
      async put(...call) {
        const [action] = [first, (first = undefined)];
        await action?.();
        return super.put(...call);
      }
    }
    return open(location, { store: new Stalled(), clock });
  };
  const hasty = (table) => vacuum(table, { retainMs: 0, check: false });
  const table = open(undefined, { clock });
  for (const id of range(16)) await put(table, ids(id));
  const overtaken = () => stalled(table.location, () => hasty(table));
  t.match(await compacted(overtaken()), { kind: 'conflict' });
  await optimized(overtaken());
  await put(overtaken(), ids(16));
  t.strictSame(await idsOf(table), range(17), 'the vacuum commits first');

  const [staged, resumed] = [0, 1].map(() => ({}));
  for (const each of [staged, resumed]) each.promise = new Promise((resolve) => (each.resolve = resolve));
  const writer = stalled(table.location, () => (staged.resolve(), resumed.promise));
  const written = optimized(writer);
  await staged.promise;
  await hasty(stalled(table.location, () => (resumed.resolve(), written)));
  t.strictSame(await idsOf(table), range(17), 'the write commits first');
});

t.test(
  'a VACUUM that retains nothing spares a file that is being written, and a change that lost one starts again',
  async (t) => {
    const clock = shiftedClock();
    clock.aheadMs = 1000;
    const table = open(undefined, { clock });
    for (const id of range(2)) await put(table, ids(id));
    const hasty = () => vacuum(table, { retainMs: 0, check: false });
    writeFileSync(join(table.location, 'part-1.staging.tmp'), '');
    t.strictSame((await hasty()).files, []);
    let meanwhile = hasty;
    class Overtaken extends LocalStore {
      async stage(location) {
        const staged = await super.stage(location);
        const publish = async () => {
          const [action] = [meanwhile, (meanwhile = undefined)];
          await action?.();
          await staged.publish();
        };
        return { ...staged, publish };
      }
    }
    await optimized(open(table.location, { store: new Overtaken(), clock }));
    t.strictSame([await idsOf(table), (await table.snapshot()).numFiles, meanwhile], [[0, 1], 1, undefined]);
    clock.aheadMs = 2 * 3_600_000;
    t.ok(
      (await hasty()).files.some((file) => file.endsWith('.staging.tmp')),
      'one that was abandoned goes',
    );
  },
);

t.test('a retention longer than the tombstones in log checkpoints still holds', async (t) => {
  const clock = shiftedClock();
  const table = open(undefined, { clock });
  const names = [];
  for (const day of [0, 5, 20, 30, 40]) {
    clock.aheadMs = (day - 40) * MS_PER_DAY;
    const { snapshot } = await put(table, ids(day), { mode: 'overwrite' });
    await table.log.checkpoint();
    names.push(snapshot.files()[0].path);
    const log = readdirSync(join(table.location, '_delta_log')).filter((name) => parseInt(name) === snapshot.version);
    for (const path of [names.at(-1), ...log.map((name) => `_delta_log/${name}`)]) {
      utimesSync(join(table.location, path), clock.now() / 1000, clock.now() / 1000);
    }
  }
  const { files } = await vacuum(table, { retainMs: 30 * MS_PER_DAY });
  t.strictSame(
    files.map((file) => basename(file)),
    [names[0]],
  );
});

t.test('RESTORE brings back rows and schema, and keeps the history', async (t) => {
  const table = open();
  await put(table, ids(1), { properties: { 'delta.columnMapping.mode': 'name' } });
  await put(table, block('id INT, more INT', [[2, 2]]), { mode: 'overwrite', mergeSchema: true });
  await table.log.checkpoint();
  const { metrics, snapshot } = await restore(table, { version: 0 });
  t.match(metrics, { numRestoredFiles: 1, numRemovedFiles: 1, numOfFilesAfterRestore: 1 });
  t.equal(snapshot.metadata.configuration['delta.columnMapping.maxColumnId'], '2');
  await table.log.checkpoint();
  const tombstones = [];
  await table.log.tombstones(snapshot, 0, ({ path }) => tombstones.push(path));
  t.strictSame(tombstones, [(await table.snapshot({ version: 1 })).files()[0].path]);
  t.strictSame([await rowsOf(open(table.location)), await rowsOf(table, { version: 1 })], [[[1]], [[2, 2]]]);
});

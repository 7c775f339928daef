import { readdirSync, readFileSync, rmSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { SiltError } from '#silt/core/errors.js';
import { MS_PER_DAY } from '#silt/core/values.js';
import { removalOf } from '#silt/delta/actions.js';
import { changeLayout } from '#silt/delta/metadata.js';
import { skippingFilter } from '#silt/dialect/translate.js';
import { LocalStore } from '#silt/storage/local.js';
import { block, condition, ids, shiftedClock, tableKit } from '../support/tables.js';
import { waitFor } from '../support/wait.js';

const { open, rowsOf, idsOf, put } = tableKit(t);
const range = (count) => [...Array(count).keys()];
const logFile = (table, version, suffix = 'json') =>
  join(table.location, '_delta_log', `${String(version).padStart(20, '0')}.${suffix}`);
const logNames = (table) =>
  readdirSync(join(table.location, '_delta_log')).map((name) => name.replace(/^0+(?=\d)/, ''));
const filterOf = (text) => skippingFilter(condition(text).expr);

t.test('writers that race to create and append lose nothing, and see each other', async (t) => {
  const { location } = open();
  const writers = range(3).map(() => open(location));
  await Promise.all(range(30).map((id) => put(writers[id % 3], ids(id))));
  for (const writer of writers) t.strictSame(await idsOf(writer), range(30));
  const txn = { appId: 'app', version: 1 };
  await Promise.all(writers.map((writer) => put(writer, ids(30), { txn })));
  t.strictSame(await idsOf(writers[0]), range(31), 'a transaction lands once');

  rmSync(location, { recursive: true });
  await put(writers[0], ids(7));
  t.strictSame(await idsOf(writers[1]), [7], 'a table that was made anew is noticed');
});

t.test('conflicts follow WriteSerializable', async (t) => {
  const rows = (p) => block('id INT, p STRING', [[1, p]]);
  const predicate = filterOf("p = 'a'");
  const deleteA = (base) => ({
    removes: base.files(predicate).map((file) => removalOf(file, 0)),
    reads: { files: base.files(predicate), predicate },
  });
  const rivals = {
    blind: (table) => put(table, rows('a')),
    readThenAddA: (table) => put(table, rows('a'), { reads: { files: [] } }),
    readThenAddB: (table) => put(table, rows('b'), { reads: { files: [] } }),
    overwrite: (table) => put(table, rows('b'), { mode: 'overwrite' }),
    txn: (table) => put(table, rows('b'), { txn: { appId: 'app', version: 0 } }),
    alter: (table, base) =>
      table.log.commit({ base, operation: 'ALTER', metadata: changeLayout(base, { properties: { a: 'b' } }).metadata }),
  };
  const cases = [
    ['blind', deleteA, undefined],
    ['blind', deleteA, 'concurrent-append', { 'delta.isolationLevel': 'Serializable' }],
    ['readThenAddA', deleteA, 'concurrent-append'],
    ['readThenAddB', deleteA, undefined],
    ['overwrite', deleteA, 'concurrent-delete'],
    ['overwrite', () => ({}), undefined],
    ['txn', () => ({ txn: { appId: 'app', version: 0 } }), 'concurrent-transaction'],
    ['alter', () => ({}), 'metadata-changed'],
  ];
  for (const [rival, plan, reason, properties] of cases) {
    const table = open();
    const { snapshot: base } = await put(table, rows('a'), { partitionBy: ['p'], properties });
    await rivals[rival](open(table.location), base);
    t.equal((await table.log.commit({ base, operation: 'TEST', ...plan(base) })).reason, reason, `${rival}: ${reason}`);
  }
});

t.test('a commit whose write reports a failure but succeeds is not made twice', async (t) => {
  let failures = 1;
  class Late extends LocalStore {
    async put(...args) {
      const outcome = await super.put(...args);
      if (failures-- > 0) throw new SiltError('transient', 'STORAGE_FAILED', 'timed out');
      return outcome;
    }
  }
  const table = open(undefined, { store: new Late() });
  await put(table, ids(1));
  t.strictSame([await idsOf(table), logNames(table)], [[1], ['0.json']]);
});

t.test('log checkpoints are written in the background, and stand for the commits before them', async (t) => {
  const table = open(undefined, { maintenance: 'background' });
  for (const id of range(11)) await put(table, ids(id), { txn: { appId: 'app', version: id } });
  await waitFor(() => logNames(table).includes('_last_checkpoint'));
  await table.log.close();
  const hint = JSON.parse(readFileSync(join(table.location, '_delta_log', '_last_checkpoint')));
  t.match(hint, { version: 10, size: 14, parts: undefined });
  for (const version of range(10)) rmSync(logFile(table, version));
  const reopened = open(table.location);
  t.strictSame([await idsOf(reopened), (await reopened.snapshot()).txn('app').version], [range(11), 10]);
  await t.rejects(reopened.snapshot({ version: 3 }), {
    code: 'VERSION_NOT_FOUND',
    message: /cleaned.*Versions 10 to 10/,
  });
});

t.test('statistics keep every digit through a log checkpoint, as JSON and as a struct', async (t) => {
  const ddl = 'n BIGINT, a DECIMAL(38,0), b DECIMAL(20,10), ts TIMESTAMP, s STRUCT<w: TIMESTAMP_NTZ, f: FLOAT>, p DATE';
  const asStruct = { 'delta.checkpoint.writeStatsAsStruct': 'true', 'delta.checkpoint.writeStatsAsJson': 'false' };
  for (const properties of [{}, asStruct]) {
    const table = open();
    await put(table, block(ddl, [[2n ** 53n + 1n, 12345678901234567890123n, 100n, 1000n, [2000n, 1.5], 1]]), {
      properties,
      partitionBy: ['p'],
    });
    await put(table, block(ddl, [[1n, 1n, 1n, 9000n, [9000n, 2.5], 2]]));
    const written = (await table.snapshot()).files().map(({ stats }) => stats);
    await table.log.checkpoint();
    const snapshot = await open(table.location).snapshot();
    t.strictSame(
      snapshot.files().map(({ stats }) => stats),
      written,
    );
    for (const text of [
      'n = 9007199254740993',
      'a = 12345678901234567890123',
      'b = 0.0000000100',
      "p = DATE '1970-01-02'",
    ]) {
      t.strictSame(snapshot.files(filterOf(text)), snapshot.files().slice(0, 1), text);
    }
  }
});

t.test('a column without statistics skips nothing', async (t) => {
  const table = open();
  const properties = { 'delta.dataSkippingStatsColumns': 'a' };
  await put(table, block('a INT, b INT', [[1, 1]]), { properties });
  await table.log.checkpoint();
  await put(table, block('a INT, b INT', [[2, 2]]));
  const counts = [];
  for (const text of ['b = 1', 'a = 1'])
    counts.push((await rowsOf(open(table.location), {}, { filter: filterOf(text) })).length);
  t.strictSame(counts, [2, 1]);
});

t.test('damage is named, and never skipped', async (t) => {
  const table = open();
  for (const id of range(3)) await put(table, ids(id));
  await table.log.checkpoint();
  await put(table, ids(3));
  writeFileSync(logFile(table, 2, 'checkpoint.parquet'), 'not Parquet at all');
  t.strictSame(await idsOf(open(table.location)), range(4), 'the commits stand in for a damaged checkpoint');
  writeFileSync(logFile(table, 3), '');
  await t.rejects(open(table.location).snapshot(), {
    code: 'CORRUPT_LOG',
    message: /0003\.json is damaged: it is empty/,
  });
  for (const version of [1, 3]) rmSync(logFile(table, version));
  await t.rejects(open(table.location).snapshot(), { code: 'MISSING_COMMIT', message: /0001\.json is missing/ });
  await t.rejects(open().snapshot(), { code: 'TABLE_NOT_FOUND' });
});

t.test('time travel goes by file times, and expired entries are cleaned at a log checkpoint', async (t) => {
  const table = open();
  const start = Math.floor(Date.now() / 1000) * 1000 - 50 * MS_PER_DAY;
  const at = (day) => start + day * MS_PER_DAY;
  for (const day of [0, 1, 2, 45]) {
    const { snapshot } = await put(table, ids(day));
    if (day === 1) await table.log.checkpoint();
    utimesSync(logFile(table, snapshot.version), at(day) / 1000, at(day) / 1000);
    if (day !== 1) continue;
    t.strictSame(await idsOf(table, { timestampMs: at(1) - 1 }), [0]);
  }
  await table.log.checkpoint();
  t.strictSame(logNames(table), [
    '1.checkpoint.parquet',
    '1.json',
    '2.json',
    '3.checkpoint.parquet',
    '3.json',
    '_last_checkpoint',
  ]);
  t.strictSame(await idsOf(table, { timestampMs: at(30) }), [0, 1, 2]);
  for (const day of [0, 46]) {
    await t.rejects(table.snapshot({ timestampMs: at(day) }), {
      code: 'TIMESTAMP_OUT_OF_RANGE',
      message: /Versions 1 .* to 3 /,
    });
  }
});

t.test('processes that end after one commit still write log checkpoints and clean the log', async (t) => {
  const { location } = open();
  const properties = { 'delta.checkpointInterval': '2' };
  for (const id of range(5)) {
    const table = open(location, { maintenance: 'background' });
    await put(table, ids(id), { properties });
    await table.log.close();
    utimesSync(logFile(table, id), id, id);
  }
  t.strictSame(
    logNames({ location }).filter((name) => name.endsWith('.json')),
    ['2.json', '3.json', '4.json'],
  );
});

t.test('a statistic that its column cannot hold is left out of a log checkpoint', async (t) => {
  const table = open();
  const properties = { 'delta.checkpoint.writeStatsAsStruct': 'true', 'delta.checkpoint.writeStatsAsJson': 'false' };
  const { snapshot: base } = await put(table, block('n BIGINT, d DECIMAL(38,0)', [[1n, 1n]]), { properties });
  const stats = '{"numRecords":1,"maxValues":{"n":9223372036854775808,"d":1e38}}';
  await table.log.commit({ base, operation: 'STATS', adds: [{ ...base.files()[0], stats }] });
  await table.log.checkpoint();
  t.equal((await open(table.location).snapshot()).files()[0].stats, '{"numRecords":1,"maxValues":{}}');
});

t.test('in-commit timestamps rise although the clock goes back', async (t) => {
  const clock = shiftedClock();
  const table = open(undefined, { clock });
  await put(table, ids(1), { properties: { 'delta.enableInCommitTimestamps': 'true' } });
  await table.log.checkpoint();
  clock.aheadMs = -MS_PER_DAY;
  await put(open(table.location, { clock }), ids(2));
  const [second, first] = await table.log.history();
  t.equal(second.timestamp, first.timestamp + 1);
  t.strictSame(await idsOf(table, { timestampMs: first.timestamp }), [1]);
});

t.test('a log cannot lead a scan to a file that users may not reach', async (t) => {
  const secret = open();
  const [file] = (await put(secret, ids(1))).snapshot.files();
  const confine = async (location) => {
    if (location.startsWith(secret.location)) throw new SiltError('forbidden', 'PATH_FORBIDDEN', 'outside');
  };
  const table = open(undefined, { confine });
  const { snapshot: base } = await put(table, ids(2));
  await table.log.commit({
    base,
    operation: 'CLONE',
    adds: [{ ...file, path: `file://${secret.location}/${file.path}` }],
  });
  await t.rejects(rowsOf(table), { code: 'PATH_FORBIDDEN' });
  t.strictSame(await idsOf(open(table.location)), [1, 2]);
});

import t from 'tap';
import { jsonLines, ProcessingRig } from '../../support/processing.js';
import { COMMIT, crash, faults } from '../../support/streams.js';

const source = { schema: 'k STRING, seq INT, v STRING' };
const sink = { mergeKeys: ['k'], sequenceBy: 'seq' };
const row = (k, seq, v) => ({ k, seq, v });

t.test('an older reading never overwrites a newer one', async (t) => {
  const rig = new ProcessingRig({ source, sink });
  await rig.feed(
    row('a', 2, 'new'),
    row('a', 1, 'old'),
    row('a', null, 'none'),
    row('b', null, 'x'),
    row(null, 1, 'x'),
  );
  t.strictSame(await rig.values(), [
    ['a', 2, 'new'],
    ['b', null, 'x'],
    [null, 1, 'x'],
  ]);
  await rig.feed(row('a', 1, 'old'), row('b', 0, 'first'), row('b', 0, 'tie'), row(null, 1, 'tie'), row('c', 1, 'x'));
  await rig.feed(row('a', null, 'none'));
  t.strictSame(await rig.values(), [
    ['a', 2, 'new'],
    ['b', 0, 'tie'],
    ['c', 1, 'x'],
    [null, 1, 'tie'],
  ]);
  t.strictSame(await rig.counts(), [
    [5, 0, 0],
    [5, 0, 0],
    [1, 0, 0],
  ]);
  const [nothing, merged] = await (await rig.table()).log.history();
  t.match(merged.operationMetrics, { numTargetRowsInserted: '1', numTargetRowsUpdated: '2' });
  t.match(nothing.operationMetrics, { numAddedFiles: '0', numRemovedFiles: '0' });
  t.equal(rig.list('/out').filter((name) => name.endsWith('.parquet')).length, 2, 'staged rows are deleted');
});

t.test('without sequenceBy the last to arrive wins, also across partitions', async (t) => {
  const rig = new ProcessingRig({ source, sink: { mergeKeys: ['k', 'seq'], partitionBy: ['v'] } });
  await rig.feed(row('a', 1, 'p'), row('a', 2, 'p'));
  rig.write('y.json', jsonLines([row('a', 1, 'q'), row('a', 1, 'r')]));
  rig.write('x.json', jsonLines([row('a', 1, 's')]));
  await rig.step();
  t.strictSame(await rig.values(), [
    ['a', 1, 's'],
    ['a', 2, 'p'],
  ]);
});

t.test("the table's rules, other columns and change feed are kept", async (t) => {
  const rig = new ProcessingRig({ source, sink });
  await rig.sql(`CREATE TABLE delta.\`/out\` (k STRING, seq INT, v STRING NOT NULL, note STRING,
      twice INT GENERATED ALWAYS AS (seq * 2)) TBLPROPERTIES (delta.enableChangeDataFeed = true);
    INSERT INTO delta.\`/out\` (k, seq, v, note) VALUES ('a', 1, 'x', 'mine'), ('z', 1, 'x', NULL)`);
  await rig.feed(row('a', 2, 'sound'), row('a', 3, null), row('b', 1, 'x'));
  t.strictSame(await rig.values(), [
    ['a', 2, 'sound', 'mine', 4],
    ['b', 1, 'x', null, 2],
    ['z', 1, 'x', null, 2],
  ]);
  t.match(await rig.rejects(), [{ line: 2, reason: /NOT NULL/ }]);
  t.strictSame(await rig.sql("SELECT k, seq, _change_type FROM table_changes('delta.`/out`', 2)"), [
    ['a', 1, 'update_preimage'],
    ['a', 2, 'update_postimage'],
    ['b', 1, 'insert'],
  ]);
  await rig.sql('ALTER TABLE delta.`/out` SET TBLPROPERTIES (delta.appendOnly = true)');
  await t.rejects(rig.check(), { code: 'DELTA_CANNOT_MODIFY_APPEND_ONLY' });
});

t.test('a recorded batch is merged into the table as it is by then', async (t) => {
  const wrap = faults();
  const rig = new ProcessingRig({ source, sink }, { wrap });
  await rig.feed(row('a', 1, 'x'), row('b', 1, 'x'));
  wrap.once(COMMIT, async (proceed) => {
    await rig.sql("UPDATE delta.`/out` SET seq = 9 WHERE k = 'a'");
    return proceed();
  });
  await rig.feed(row('a', 2, 'y'), row('b', 2, 'y'));
  t.strictSame(
    await rig.values(),
    [
      ['a', 9, 'x'],
      ['b', 2, 'y'],
    ],
    'after a conflict',
  );

  wrap.once(COMMIT, crash);
  await t.rejects(rig.feed(row('b', 3, 'z'), row('c', 1, 'bad')), /crash/);
  rig.remove('2.json');
  await rig.sql("ALTER TABLE delta.`/out` ADD CONSTRAINT good CHECK (v <> 'bad')");
  await rig.step();
  t.strictSame(
    await rig.values(),
    [
      ['a', 9, 'x'],
      ['b', 3, 'z'],
    ],
    'after a crash, a new rule and the loss of the input',
  );
  t.match(await rig.rejects(), [{ reason: /good/ }]);
});

t.test('a batch reads and writes only the files that hold its keys', async (t) => {
  const query = 'SELECT id, sha2(string(id), 256) || md5(string(id)) AS v FROM source';
  const rig = new ProcessingRig({ query, sink: { mergeKeys: ['id'] } });
  const ids = (from, count) => Array.from({ length: count }, (_, i) => ({ id: from + i }));
  const paths = async () => (await (await rig.table()).snapshot()).files().map(({ path }) => path);
  await rig.feed(...ids(0, 20_000));
  await rig.feed(...ids(19_999, 3));
  const before = await paths();
  await rig.feed(...ids(20_001, 3));
  t.strictSame([before.length, (await paths()).filter((path) => before.includes(path)).length], [2, 1]);
  t.strictSame(await rig.sql('SELECT count(*), count(DISTINCT id) FROM delta.`/out`'), [[20_004, 20_004]]);
});

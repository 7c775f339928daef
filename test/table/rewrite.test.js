// A change to a few rows of a file with several row groups must give the table that a query would write afresh.
import { statSync } from 'node:fs';
import t from 'tap';
import { SiltError } from '#silt/core/errors.js';
import { fileLocation } from '#silt/delta/paths.js';
import { tempSql } from '../support/sql.js';
import { dataFiles } from '../support/tables.js';

const ROW_GROUP_ROWS = 122_880;
const ROWS = 130_000;
const LAST = ROWS - 1;
const READINGS = `SELECT id, 'a' AS zone, 'Dev' || (id % 100) AS device, if(id % 7 = 0, NULL, id / 8) AS level,
    if(id = 5, double('NaN'), id) AS odd, float(id) / 10 AS single, CAST(id AS DECIMAL(25,3)) AS amount,
    timestamp_micros(id * 1001) AS at, date_add(DATE '2026-01-01', int(id / 1000)) AS day,
    named_struct('n', nullif(id % 3, 0)) AS nested
  FROM range(${ROWS})`;
const COLUMNS = ['id', 'zone', 'device', 'level', 'odd', 'single', 'amount', 'at', 'day', 'nested'];

const { lake, rows, table } = await tempSql(t);
await rows(`CREATE TABLE readings AS ${READINGS}`);

async function filesOf(name) {
  const own = await table(name);
  const files = (await own.snapshot()).files().toSorted((a, b) => b.size - a.size);
  return files.map((file) => ({ ...file, sizeOnDisk: statSync(fileLocation(own.location, file.path)).size }));
}

const strayFilesOf = async (name) => dataFiles(await table(name)).filter((each) => each.endsWith('.tmp'));

/** The readings, with new values in the rows that meet the condition. */
function updated(where, values) {
  const items = COLUMNS.map((name) => (name in values ? `if(${where}, ${values[name]}, ${name}) AS ${name}` : name));
  return `SELECT ${items.join(', ')} FROM readings`;
}

const NEW_ROW = `SELECT id + ${ROWS} AS id, * EXCEPT (id) FROM readings WHERE id = 9`;
const MERGE = {
  change: `MERGE INTO changed t USING (SELECT * FROM readings WHERE id = ${LAST} UNION ALL ${NEW_ROW}) s
    ON t.id = s.id WHEN MATCHED THEN UPDATE SET level = -1 WHEN NOT MATCHED THEN INSERT *`,
  counts: [2, 1, 0, 1],
  expected: `${updated(`id = ${LAST}`, { level: -1 })} UNION ALL ${NEW_ROW}`,
};
const UPDATE = {
  change: "UPDATE changed SET level = NULL, device = 'zz' WHERE id BETWEEN 125000 AND 125009",
  counts: [10],
  expected: updated('id BETWEEN 125000 AND 125009', { level: 'NULL', device: "'zz'" }),
};
const deletion = (where, count) => ({
  change: `DELETE FROM changed WHERE ${where}`,
  counts: [count],
  expected: `SELECT * FROM readings WHERE NOT (${where})`,
});

const CASES = {
  'an update': UPDATE,
  'an update of a table that tracks rows': { ...UPDATE, properties: 'delta.enableRowTracking = true' },
  'a delete of the greatest values': deletion(`id >= ${ROWS - 10}`, 10),
  'a merge that also inserts': { ...MERGE, properties: 'delta.enableChangeDataFeed = true' },
  'mapped columns': { ...MERGE, properties: "'delta.columnMapping.mode' = 'id'" },
  'rows that move to another partition': {
    change: "UPDATE changed SET zone = 'b' WHERE id IN (100000, 100001)",
    counts: [2],
    expected: updated('id IN (100000, 100001)', { zone: "'b'" }),
    layout: 'PARTITIONED BY (zone)',
  },
  'a file that was rewritten before': {
    change: 'DELETE FROM changed WHERE id = 125000; UPDATE changed SET odd = 0 WHERE id = 1000',
    counts: [1],
    expected: `${updated('id = 1000', { odd: 0 })} WHERE id <> 125000`,
  },
  'edits that lie far apart': deletion(`id IN (0, ${LAST})`, 2),
  'a new column': {
    change: `ALTER TABLE changed ADD COLUMNS (n INT); UPDATE changed SET n = 1 WHERE id = ${LAST}`,
    counts: [1],
    expected: `SELECT *, if(id = ${LAST}, 1, NULL) AS n FROM readings`,
  },
  'a row group that is emptied': deletion(`id >= ${ROW_GROUP_ROWS}`, ROWS - ROW_GROUP_ROWS),
};

for (const [name, { change, counts, expected, layout = '', properties = 'a = 1' }] of Object.entries(CASES)) {
  t.test(name, async (t) => {
    for (const [each, query] of Object.entries({ changed: 'SELECT * FROM readings', expected })) {
      await rows(
        `DROP TABLE IF EXISTS ${each}; CREATE TABLE ${each} ${layout} TBLPROPERTIES (${properties}) AS ${query}`,
      );
    }
    t.strictSame(await rows(change), [counts], 'the counts');
    const lacking = (a, b) => `SELECT count(*) FROM (SELECT * FROM ${a} EXCEPT ALL SELECT * FROM ${b})`;
    t.strictSame(await rows(`SELECT (${lacking('changed', 'expected')}), (${lacking('expected', 'changed')})`), [
      [0, 0],
    ]);
    const files = await filesOf('changed');
    t.ok(files.every(({ size, sizeOnDisk }) => size === sizeOnDisk));
    t.strictSame(await strayFilesOf('changed'), []);
    // Mapped columns have random physical names, which differ between the two tables.
    if (properties.includes('columnMapping')) return;
    const facts = (some) => some.map(({ stats, partitionValues }) => [stats, partitionValues]);
    t.strictSame(facts(files), facts(await filesOf('expected')), 'the statistics');
  });
}

t.test('a failed sync of the new file fails the statement, and leaves nothing behind', async (t) => {
  const before = await filesOf('readings');
  const stage = lake.store.stage.bind(lake.store);
  const publish = () => Promise.reject(new SiltError('transient', 'STORAGE_FAILED', 'EIO: i/o error'));
  t.capture(lake.store, 'stage', async (location) => ({ ...(await stage(location)), publish }));
  await t.rejects(rows('UPDATE readings SET level = 0 WHERE id = 1000'), { code: 'STORAGE_FAILED', message: /EIO/ });
  t.strictSame(await filesOf('readings'), before);
  t.strictSame(dataFiles(await table('readings')), [before[0].path]);
});

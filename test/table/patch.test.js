// A change to a few rows of a large file copies the row groups around them. The result must be that of a full rewrite.
import { readFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { DuckDBConnection } from '@duckdb/node-api';
import t from 'tap';
import { fileLocation } from '#silt/delta/paths.js';
import { decodeThrift, encodeThrift, structValue } from '#silt/parquet/thrift.js';
import { seeded } from '../support/random.js';
import { tempSql } from '../support/sql.js';
import { dataFiles } from '../support/tables.js';

const ROWS = 400_000;
const READINGS = `SELECT id, 'a' AS zone, 'Dev' || (id % 100) AS device, if(id % 7 = 0, NULL, id / 8) AS level,
    if(id = 5, double('NaN'), id) AS odd, float(id) / 10 AS single, CAST(id AS DECIMAL(25,3)) AS amount,
    timestamp_micros(id * 1001) AS at, date_add(DATE '2026-01-01', int(id / 1000)) AS day,
    named_struct('n', nullif(id % 3, 0)) AS nested
  FROM range(${ROWS})`;

const { rows, table } = await tempSql(t);
await rows(`CREATE TABLE readings AS ${READINGS}`);

async function filesOf(name) {
  const own = await table(name);
  const files = (await own.snapshot()).files().toSorted((a, b) => b.size - a.size);
  return files.map((file) => ({ ...file, bytes: readFileSync(fileLocation(own.location, file.path)) }));
}

async function strayFilesOf(name) {
  return dataFiles(await table(name)).filter((each) => each.endsWith('.tmp'));
}

/** Runs statements on a table and on its twin, which tracks rows and so is never patched. Counts the patches. */
async function onTwins(t, statements, { layout = '', properties = 'a = 1' } = {}) {
  for (const [name, more] of [
    ['patched', ''],
    ['whole', ', delta.enableRowTracking = true'],
  ]) {
    await rows(`DROP TABLE IF EXISTS ${name};
      CREATE TABLE ${name} ${layout} TBLPROPERTIES (${properties}${more}) AS SELECT * FROM readings`);
  }
  const calls = t.capture(DuckDBConnection.prototype, 'run', DuckDBConnection.prototype.run);
  const [ours, theirs] = [await rows(statements('patched')), await rows(statements('whole'))];
  t.strictSame(ours, theirs, 'the counts');
  const lacking = (a, b) => `SELECT count(*) FROM (SELECT * FROM ${a} EXCEPT ALL SELECT * FROM ${b})`;
  t.strictSame(await rows(`SELECT (${lacking('patched', 'whole')}), (${lacking('whole', 'patched')})`), [[0, 0]]);
  const [after, expected] = [await filesOf('patched'), await filesOf('whole')];
  t.ok(after.every(({ size, bytes }) => size === bytes.length));
  t.strictSame(await strayFilesOf('patched'), []);
  if (!properties.includes('columnMapping')) {
    const facts = (files) => files.map(({ stats, partitionValues }) => [stats, partitionValues]);
    t.strictSame(facts(after), facts(expected), 'the statistics');
  }
  // Only a patched file has its statistics read from its footer.
  return calls().filter(({ args: [sql] }) => sql.includes('parquet_metadata')).length;
}

const MERGE = (name) => `MERGE INTO ${name} t
  USING (SELECT * FROM readings WHERE id = 399999 UNION ALL SELECT id + 400000, * EXCEPT (id) FROM readings WHERE id = 9) s
  ON t.id = s.id WHEN MATCHED THEN UPDATE SET level = -1 WHEN NOT MATCHED THEN INSERT *`;

const PATCHED = {
  'an update': [(name) => `UPDATE ${name} SET level = NULL, device = 'zz' WHERE id BETWEEN 130000 AND 130009`],
  'a delete of the greatest values': [(name) => `DELETE FROM ${name} WHERE id >= 399990`],
  'a merge that also inserts': [MERGE, { properties: 'delta.enableChangeDataFeed = true' }],
  'mapped columns': [MERGE, { properties: "'delta.columnMapping.mode' = 'id'" }],
  'rows that move to another partition': [
    (name) => `UPDATE ${name} SET zone = 'b' WHERE id IN (300000, 300001)`,
    { layout: 'PARTITIONED BY (zone)' },
  ],
  'a file that was patched before': [
    (name) => `DELETE FROM ${name} WHERE id = 250000; UPDATE ${name} SET odd = 0 WHERE id = 130000`,
    {},
    2,
  ],
};

for (const [name, [statements, options, patches = 1]] of Object.entries(PATCHED)) {
  t.test(name, async (t) => t.equal(await onTwins(t, statements, options), patches));
}

const REWRITTEN = {
  'edits that lie far apart': (name) => `DELETE FROM ${name} WHERE id IN (0, 399999)`,
  'a new column': (name) => `ALTER TABLE ${name} ADD COLUMNS (n INT); UPDATE ${name} SET n = 1 WHERE id = 399999`,
  'a row group that is emptied': (name) => `DELETE FROM ${name} WHERE id >= ${3 * 122_880}`,
};

for (const [name, statements] of Object.entries(REWRITTEN)) {
  t.test(name, async (t) => t.equal(await onTwins(t, statements), 0));
}

t.test('a failed sync of the copied row groups fails the statement, and leaves nothing behind', async (t) => {
  const before = await filesOf('readings');
  const handle = await open(import.meta.filename);
  await handle.close();
  t.capture(Object.getPrototypeOf(handle), 'datasync', () => Promise.reject(new Error('EIO: i/o error')));
  await t.rejects(rows('UPDATE readings SET level = 0 WHERE id = 130000'), { code: 'STORAGE_FAILED', message: /EIO/ });
  t.strictSame(
    (await filesOf('readings')).map(({ path }) => path),
    before.map(({ path }) => path),
  );
  t.strictSame(await strayFilesOf('readings'), []);
});

t.test('a footer is encoded as it was, and a mangled one is refused or read, but never hangs', async (t) => {
  const [{ bytes }] = await filesOf('readings');
  const footer = bytes.subarray(-8 - bytes.readUInt32LE(bytes.length - 8), -8);
  t.ok(encodeThrift(structValue(decodeThrift(footer))).equals(footer));
  const outcomes = new Set();
  for (let seed = 0; seed < 500; seed++) {
    const [random, mangled] = [seeded(seed), Buffer.from(footer)];
    for (let edits = 0; edits < 3; edits++) mangled[random.int(mangled.length)] = random.int(256);
    try {
      outcomes.add(decodeThrift(mangled).constructor.name);
    } catch (error) {
      outcomes.add(error.name);
    }
  }
  t.strictSame([...outcomes].sort(), ['Map', 'RangeError']);
});

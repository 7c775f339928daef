import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { seeded } from '../../support/random.js';
import { randomSmallRows } from '../../support/small-rows.js';
import { block, dataFiles, spelt, tableKit } from '../../support/tables.js';
import { FLAT } from '../../support/values.js';

const { open, rowsOf, put, putRelation } = tableKit(t);

const isByLite = (table) =>
  dataFiles(table).map((path) => readFileSync(join(table.location, path)).includes('parquet.js'));
const filesOf = async (table) =>
  (await table.snapshot())
    .files()
    .map((file) => JSON.stringify([file.partitionValues, file.stats]))
    .sort();

t.test('parquetjs-lite gives the rows, partitions and statistics that DuckDB gives', async (t) => {
  const schema = FLAT.filter(({ name }) => name !== 'bytes');
  for (const [seed, { name }] of schema.entries()) {
    // DuckDB gives no bounds for very long non-ASCII text, so such text is shortened.
    const rows = randomSmallRows(seeded(seed), schema, 6).map((row) =>
      row.map((value) => (value === '😀'.repeat(90) ? '😀'.repeat(20) : value)),
    );
    const [small, large] = [open(), open()];
    await put(small, { schema, rows }, { partitionBy: [name] });
    await putRelation(large, { schema, rows }, { partitionBy: [name] });
    t.notOk(isByLite(small).includes(false), `partitioned by ${name}`);
    t.strictSame(spelt(schema, await rowsOf(small)), spelt(schema, await rowsOf(large)));
    t.strictSame(await filesOf(small), await filesOf(large));
  }
});

t.test('a small batch goes to DuckDB if parquetjs-lite would change one of its values', async (t) => {
  const table = open();
  const rows = [[1n], [2n ** 53n + 1n]];
  await put(table, block('n BIGINT', rows));
  t.strictSame(isByLite(table), [false]);
  t.strictSame(await rowsOf(table), rows);
});

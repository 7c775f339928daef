import { cpSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { readParquet } from '#silt/parquet/read.js';
import { readChanges } from '#silt/table/change-feed.js';
import { identityOf } from '#silt/table/columns.js';
import { optimize } from '#silt/table/maintenance/optimize.js';
import { vacuum } from '#silt/table/maintenance/vacuum.js';
import { startDaemon } from '../support/daemon.js';
import { needsShared, shared, tempFolder } from '../support/folders.js';
import { spelt, tableKit } from '../support/tables.js';

const { inJob, open, rowsOf, put } = tableKit(t);
const root = join(shared, 'tables');
const names = () => readdirSync(root).filter((name) => !name.endsWith('.md'));
const infoOf = (name) => JSON.parse(readFileSync(join(root, name, 'info.json'), 'utf8'));
const expectedRows = (name, schema) =>
  inJob(async (job) => job.collect(await readParquet(job, [join(root, name, 'expected.parquet')], schema)));

t.test('tables that other engines wrote give their rows through the HTTP API', needsShared, async (t) => {
  const daemon = await startDaemon(t, { mounts: { '/tables': root } });
  for (const name of names()) {
    const route = `${daemon.url}/v1/tables/${encodeURIComponent(`/tables/${name}/delta`)}/rows`;
    const { version } = await (await fetch(`${route}?limit=1`)).json();
    const rows = (await (await fetch(`${route}?format=ndjson`)).text()).split('\n').filter(Boolean).sort();
    const { schema } = await open(join(root, name, 'delta')).snapshot();
    const info = infoOf(name);
    t.strictSame(
      [version, rows.length, rows],
      [info.version, info.rows, spelt(schema, await expectedRows(name, schema))],
      name,
    );
  }
});

t.test('they keep their rows through an append, a log checkpoint, OPTIMIZE and VACUUM', needsShared, async (t) => {
  for (const name of names()) {
    const location = tempFolder();
    cpSync(join(root, name, 'delta'), location, { recursive: true });
    const table = open(location);
    const { schema } = await table.snapshot();
    const rows = await expectedRows(name, schema);
    const again = schema.some(identityOf) ? [] : rows.slice(0, 3);
    const { snapshot } = await put(table, { schema, rows: again });
    await table.log.checkpoint();
    const log = join(location, '_delta_log');
    for (const file of readdirSync(log).filter((each) => parseInt(each) < snapshot.version)) rmSync(join(log, file));
    const reopened = open(location);
    await inJob((job) => optimize(job, reopened));
    await vacuum(reopened, { retainMs: 0, check: false });
    t.strictSame(spelt(schema, await rowsOf(reopened)), spelt(schema, [...rows, ...again]), name);
  }
});

t.test('each of their versions can be read, or names the range that can', needsShared, async (t) => {
  const failures = [];
  for (const name of names()) {
    const table = open(join(root, name, 'delta'));
    for (let version = 0; version < infoOf(name).version; version++) {
      await rowsOf(table, { version }).catch((error) => {
        if (!/Versions \d+ to \d+ are available/.test(error.message))
          failures.push(`${name} ${version}: ${error.message}`);
      });
    }
  }
  t.strictSame(failures, []);
});

t.test('their change feeds add up to their rows', needsShared, async (t) => {
  for (const name of ['cdf-table', 'cdf-table-with-dv', 'cdc_ict_table']) {
    const table = open(join(root, name, 'delta'));
    const { schema } = await table.snapshot();
    const changes = await inJob(async (job) => job.collect(await readChanges(job, table, { from: 0 })));
    const ofType = (pattern) => changes.filter((row) => pattern.test(row[schema.length]));
    t.strictSame(
      spelt(schema, ofType(/insert|postimage/)),
      spelt(schema, [...(await rowsOf(table)), ...ofType(/delete|preimage/)]),
      name,
    );
  }
});

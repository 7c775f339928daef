import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { systemClock } from '#silt/core/time/clock.js';
import { parseSchema } from '#silt/core/ddl.js';
import { rowToJson } from '#silt/core/values.js';
import { parseExpression } from '#silt/dialect/parser.js';
import { createEngine } from '#silt/engine/engine.js';
import { LocalStore } from '#silt/storage/local.js';
import { scan } from '#silt/table/scan.js';
import { Table } from '#silt/table/table.js';
import { write } from '#silt/table/write.js';
import { tempFolder } from './folders.js';

/** Rows in memory, with their schema as DDL. */
export const block = (ddl, rows) => ({ schema: parseSchema(ddl), rows });

export const ids = (...values) =>
  block(
    'id INT',
    values.map((id) => [id]),
  );

export const condition = (text) => ({ expr: parseExpression(text), text });

/** The paths of the Parquet files in a table's folder, outside its log. */
export const dataFiles = ({ location }) =>
  readdirSync(location, { recursive: true })
    .filter((path) => /\.(parquet|tmp)$/.test(path) && !path.startsWith('_delta_log'))
    .sort();

/** A clock that runs with the real one, and can be put ahead. */
export function shiftedClock() {
  const clock = { ...systemClock, aheadMs: 0, now: () => Date.now() + clock.aheadMs };
  return clock;
}

/** Rows as sorted JSON text, for comparing without regard to order. */
export const spelt = (schema, rows) => rows.map((row) => rowToJson(schema, row)).sort();

/** An engine that closes with the test, and ways to open and read tables with it. Maintenance of the log is manual. */
export function tableKit(t) {
  const engine = createEngine({ scratchDir: tempFolder() });
  t.teardown(() => engine.close());
  const inJob = (work, options) => engine.withJob({ kind: 'query', ...options }, work);
  /** Each call gives a `Table` of its own, as another process would have. */
  const open = (location = join(tempFolder(), 'table'), context = {}) =>
    new Table(location, { store: new LocalStore(), clock: systemClock, engine, maintenance: 'manual', ...context });
  const rowsOf = (table, asOf, options) =>
    inJob(async (job) => job.collect(await scan(job, table, await table.snapshot(asOf), options)));
  const put = (table, rows, options) => inJob((job) => write(job, table, rows, options));
  /** The same through DuckDB, however few the rows. */
  const putRelation = (table, rows, options) =>
    inJob(async (job) => write(job, table, await job.union(rows.schema, [rows]), options));
  /** The first column of a table, sorted. */
  const idsOf = async (table, asOf) => (await rowsOf(table, asOf)).map(([id]) => Number(id)).sort((a, b) => a - b);
  return { engine, inJob, open, rowsOf, idsOf, put, putRelation };
}

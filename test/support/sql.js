import { systemClock } from '#silt/core/time/clock.js';
import { typeName } from '#silt/core/ddl.js';
import { valueToJson } from '#silt/core/values.js';
import { createEngine } from '#silt/engine/engine.js';
import { Catalog } from '#silt/sql/catalog.js';
import { DEFAULT_LIMITS } from '#silt/sql/requests.js';
import { SqlService } from '#silt/sql/service.js';
import { Tables } from '#silt/table/tables.js';
import { tempLake } from './lake.js';

/** A result as `{columns, rows}`, with each row a list of values as JSON replies have them. */
export async function plainResult({ schema, job, rows }) {
  const found = schema.length > 0 ? await job.collect(rows) : [];
  return {
    columns: schema.map(({ name, type }) => ({ name, type: typeName(type) })),
    rows: found.map((row) => schema.map(({ type }, i) => JSON.parse(valueToJson(type, row[i])))),
  };
}

/**
 * SQL on a new lake, without a daemon. `results` gives every statement's result, `rows` the last one's rows and
 * `objects` those rows by name. All share one session, and take the fields of a request after the text.
 */
export async function tempSql(t, { limits, clock = systemClock, memoryLimitBytes, ...lakeOptions } = {}) {
  const lake = await tempLake(lakeOptions);
  const engine = createEngine({ memoryLimitBytes });
  const tables = new Tables({ store: lake.store, clock, engine, confine: lake.confine, display: lake.display });
  const catalog = new Catalog({ lake, clock });
  const service = new SqlService({ lake, engine, tables, catalog, clock, limits: { ...DEFAULT_LIMITS, ...limits } });
  t.teardown(async () => {
    await tables.close();
    await engine.close();
    await lake.close();
  });
  async function results(sql, request) {
    const all = [];
    await service.execute({ sql, session: 'test', ...request }, async (result) => all.push(await plainResult(result)));
    return all;
  }
  return {
    lake,
    engine,
    service,
    results,
    rows: async (sql, request) => (await results(sql, request)).at(-1).rows,
    async objects(sql, request) {
      const { columns, rows } = (await results(sql, request)).at(-1);
      return rows.map((row) => Object.fromEntries(columns.map(({ name }, i) => [name, row[i]])));
    },
    table: async (name) => tables.open(await service.locate(name)),
  };
}

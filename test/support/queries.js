/** The queries that are compared with Spark, and Silt's answers in the form of interop/support/spark_answers.py. */
import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { typeName } from '#silt/core/ddl.js';
import { SiltError } from '#silt/core/errors.js';
import { formatDate, formatDecimal, formatLocalTimestamp } from '#silt/core/values.js';
import { parseQuery } from '#silt/dialect/parser.js';
import { translateQuery } from '#silt/dialect/translate.js';
import { projectRoot } from './folders.js';

const folder = join(projectRoot, 'test', 'fixtures', 'queries');

export const ANSWERS = join(folder, 'spark-answers.jsonl');

export const PARAMS = { n: 2, big: 5_000_000_000, x: 1.5, s: "it's", day: '2026-01-02', yes: true, nothing: null };

/** The tables that the queries read, as `[name, query]`. */
export const TABLES = readFileSync(join(folder, 'tables.txt'), 'utf8')
  .trim()
  .split(/\n\n/)
  .map((text) => /^(\w+): ([^]*)$/.exec(text).slice(1));

/**
 * Each .sql file has a query on each line. A line may end in `-- as` and a second query, which says the same in a form
 * that Spark accepts. That adds a case in which Silt runs the first query and Spark the second.
 */
export function readCorpus() {
  const names = readdirSync(folder).filter((name) => name.endsWith('.sql'));
  const lines = names.sort().flatMap((name) => linesOf(join(folder, name)));
  return lines.flatMap((line) => {
    const [sql, equivalent] = line.split(' -- as ');
    const entry = (key, forSpark) => ({ key, sql, forSpark, id: idOf(forSpark) });
    return equivalent ? [entry(sql, sql), entry(line, equivalent)] : [entry(sql, sql)];
  });
}

export function idOf(text) {
  return createHash('sha256').update(text).digest('hex').slice(0, 12);
}

/** Spark's answers by the ids of their queries and statements, as interop/support/record-answers.js wrote them. */
export function recordedAnswers() {
  return new Map(linesOf(ANSWERS).map((line) => JSON.parse(line)));
}

function linesOf(path) {
  return readFileSync(path, 'utf8')
    .split('\n')
    .filter((line) => line !== '' && !line.startsWith('--'));
}

/** Loads the tables into a job, and gives a function that answers a query over them. */
export async function answerer(job, more = []) {
  const tables = new Map();
  const resolve = async (source) => {
    const table = tables.get(source.name?.at(-1).toLowerCase());
    if (!table) throw new SiltError('invalid', 'TABLE_OR_VIEW_NOT_FOUND', 'There is no such table');
    return table;
  };
  const translate = (sql, params) => translateQuery(parseQuery(sql), { resolve, params });
  for (const [name, sql] of [...TABLES, ...more]) tables.set(name, await job.materialize(await translate(sql)));
  return async (sql, params = PARAMS) => {
    try {
      const relation = await translate(sql, params);
      const { schema } = relation;
      const rows = (await job.collect(relation)).map((row) => plain(row, { kind: 'struct', fields: schema }));
      return { columns: schema.map(({ name, type }) => [name, typeName(type)]), rows };
    } catch (error) {
      return { error: error instanceof SiltError ? error.code : 'CRASH', message: error.message, ...error.details };
    }
  };
}

function plain(value, type) {
  if (value === null) return null;
  switch (type.kind) {
    case 'array':
      return value.map((each) => plain(each, type.element));
    case 'map':
      return value
        .map(([key, each]) => [plain(key, type.key), plain(each, type.value)])
        .sort(([a], [b]) => (String(a) < String(b) ? -1 : 1));
    case 'struct':
      return value.map((each, i) => plain(each, type.fields[i].type));
    case 'float':
    case 'double':
      return Number.isFinite(value) ? value : String(value);
    case 'decimal':
      return formatDecimal(value, type.scale);
    case 'date':
      return formatDate(value);
    case 'timestamp':
    case 'timestamp_ntz':
      return formatLocalTimestamp(value);
    case 'binary':
      return Buffer.from(value).toString('hex');
    default:
      return type.kind === 'long' ? String(value) : value;
  }
}

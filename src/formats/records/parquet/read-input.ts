import { isKind } from '../../../core/errors.js';
import { field, type Field, LONG, type Schema, structOf } from '../../../core/types.js';
import type { Job } from '../../../engine/job.js';
import { readParquet } from '../../../parquet/read.js';
import { parquetSchema } from '../../../parquet/schema.js';
import { aliased, column, type Relation, sql } from '../../../relation/relation.js';
import { columnsOf, project, where } from '../../../relation/select.js';
import { chunksOf, type Content } from '../../bytes/content.js';
import { Halt } from '../../bytes/problems.js';
import { ScratchFile } from '../../bytes/scratch-file.js';
import type { Settings } from '../options/settings.js';
import type { RecordHandler } from '../output/record-handler.js';
import { type RawObject, rawToJson } from '../values/raw.js';
import { conforms, toRaw } from './conform.js';

/** The exact path fetches this many values from DuckDB at a time. */
const PAGE_VALUES = 200_000;

/** Reads a whole Parquet file and returns its row count. A row's number, counted from 1, serves as its line number. */
export async function readParquetInput(
  content: Content,
  handler: RecordHandler,
  settings: Settings,
  vectorise: boolean,
): Promise<number> {
  const { output } = handler;
  const { job } = output;
  const tail = await content.read(Math.max(4, content.end - 4), content.end);
  if (tail.toString('latin1') !== 'PAR1') throw new Halt('waiting', 'The Parquet file has no footer yet');
  const path = await localPath(job, content);
  const own = await unlessDamaged(path, parquetSchema(job, path, handler.input.path));
  output.inference?.adopt(own);
  if (output.willRepeat) return 0;

  // Every page is read here, because a damaged one would otherwise fail the write of the whole batch.
  const source = await unlessDamaged(path, readParquet(job, [path], own, { positions: true }));
  const { rows, withNulls } = await unlessDamaged(path, scanAll(job, source, own));
  const direct = vectorise && !handler.input.onlyLines && (await asRelation(path, own, withNulls, handler, settings));
  if (direct) {
    output.addPart(direct);
    handler.rows += rows;
    return rows;
  }

  const type = structOf(own);
  const number = column(own.length + 1);
  const page = Math.ceil(PAGE_VALUES / own.length);
  for (let first = 0; first < rows; first += page) {
    const inPage = sql`${number} >= ${first} AND ${number} < ${first + page}`;
    for (const row of await job.collect(where(source, inPage))) {
      const record = toRaw(type, row) as RawObject;
      handler.convert(Number(row.at(-1)) + 1, record, { textual: false }, () => rawToJson(record), 0);
      if (output.shouldYield()) await output.flushAndYield();
    }
  }
  return rows;
}

/** Returns the file as a relation with the batch's schema, or undefined if some row might not fit that schema. */
async function asRelation(
  path: string,
  own: Schema,
  withNulls: ReadonlySet<Field>,
  { index, output }: RecordHandler,
  { evolution, times }: Settings,
): Promise<Relation | undefined> {
  const { root, extras } = output.plan;
  const sources = root.list.map((member) => own.filter(({ name }) => root.find(name) === member));
  const unknown = own.filter(({ name }) => !root.find(name));
  const fits = root.list.every(({ slot }, i) => {
    const [source, duplicate] = sources[i];
    if (!source) return slot.nullable;
    return !duplicate && conforms(source.type, slot, times.zone.isUtc) && (slot.nullable || !withNulls.has(source));
  });
  if (!fits || root.list.length === 0 || (unknown.length > 0 && evolution !== 'none')) return undefined;
  for (const { name } of unknown) output.ignore(name);

  const wanted = root.schema.map((each, i) => ({ ...each, name: sources[i][0]?.name ?? each.name }));
  const read = await readParquet(output.job, [path], wanted, { positions: true });
  const columns = [...columnsOf(wanted.length), ...extras.map(() => sql`CAST(NULL AS VARCHAR)`)];
  if (output.request.provenance) columns.push(sql`CAST(${index} AS INTEGER)`, sql`${column(wanted.length + 1)} + 1`);
  return project(read, output.schema, columns);
}

async function scanAll(job: Job, source: Relation, own: Schema): Promise<{ rows: number; withNulls: Set<Field> }> {
  const columns = columnsOf(own.length);
  const [[rows, , ...present]] = await job.collect({
    schema: Array.from({ length: own.length + 2 }, (_, i) => field(`n${i}`, LONG)),
    sql: sql`SELECT count(*), CAST(max(hash(${columns})) % 2 AS BIGINT),
      ${columns.map((each) => sql`count(${each})`)} FROM ${aliased(source, sql`t`)}`,
  });
  return { rows: Number(rows), withNulls: new Set(own.filter((_, i) => present[i] !== rows)) };
}

async function localPath(job: Job, content: Content): Promise<string> {
  if (content.borrow) return content.borrow();
  const copy = new ScratchFile(job, '.parquet');
  for await (const chunk of chunksOf(content)) copy.append(chunk);
  return copy.flush();
}

/** Turns a fault of the file into a Halt. Other errors, such as a full disk or a cancellation, pass through. */
async function unlessDamaged<T>(path: string, work: Promise<T>): Promise<T> {
  try {
    return await work;
  } catch (error) {
    if (!isKind(error, 'corrupt', 'invalid', 'unsupported')) throw error;
    throw new Halt(
      'failed',
      `The Parquet file cannot be read: ${error.message.replaceAll(path, 'the file').split('\n')[0]}`,
    );
  }
}

import { parseSchema, typeName } from '../../core/ddl.js';
import { messageOf, SiltError } from '../../core/errors.js';
import { fieldIndex, findField, type Schema } from '../../core/types.js';
import type { Row } from '../../core/values.js';
import { readAdd } from '../../delta/action-json.js';
import { removalOf, type AddFile } from '../../delta/actions.js';
import type { HistoryEntry } from '../../delta/history.js';
import { partitionColumnsOf, partitionId } from '../../delta/partitions.js';
import { fileLocation } from '../../delta/paths.js';
import type { Predicate } from '../../delta/predicate.js';
import type { Snapshot } from '../../delta/snapshot.js';
import type { Job, RowSet } from '../../engine/job.js';
import { column, sql, type Relation } from '../../relation/relation.js';
import { project } from '../../relation/select.js';
import { isFilledIn } from '../columns.js';
import { committed, hasTransaction } from '../commit.js';
import { scan } from '../scan.js';
import type { Table } from '../table.js';
import type * as api from './types.js';
import { fromObject, toObject } from './values.js';

/** A write of more rows than this is passed to DuckDB in chunks, so that it need not fit in memory. */
const CHUNK_ROWS = 8192;

/** The SQL translator takes longer to load than a table takes to open, so it is loaded on first use. */
const loadSql = () =>
  Promise.all([import('../../dialect/parser.js'), import('../../dialect/translate.js'), import('../condition.js')]);

export class OpenTable implements api.DeltaTable {
  /** For each scan that is under way, the function that ends it. */
  private readonly scans = new Set<() => void>();

  constructor(
    private readonly table: Table,
    private readonly shutDown: () => Promise<void>,
  ) {}

  async close(): Promise<void> {
    for (const release of this.scans) release();
    this.scans.clear();
    await this.shutDown();
  }

  async snapshot(asOf: api.TimeTravel = {}): Promise<api.TableSnapshot> {
    const snapshot = await this.at(asOf);
    const { version, schema, partitionColumns, metadata, numFiles, sizeInBytes } = snapshot;
    return {
      version,
      columns: schema.map(({ name, type, nullable }) => ({ name, type: typeName(type), nullable })),
      partitionColumns: [...partitionColumns],
      properties: { ...metadata.configuration },
      numFiles,
      sizeInBytes,
      files: () => snapshot.files(),
      txnVersion: (appId) => snapshot.txn(appId)?.version,
    };
  }

  async history(limit?: number): Promise<HistoryEntry[]> {
    return limit === 0 ? [] : this.table.log.history(limit);
  }

  async *scan(options: api.ScanOptions = {}): AsyncIterable<api.TableRow> {
    const snapshot = await this.at(options);
    // The job stays open until the caller stops reading, which calls `release`.
    let release = (): void => undefined;
    let closed: Promise<unknown> = Promise.resolve();
    const job = await new Promise<Job>((resolve, reject) => {
      const hold = (job: Job): Promise<void> =>
        new Promise((done) => {
          release = done;
          resolve(job);
        });
      closed = this.table.context.engine.withJob({ kind: 'query', signal: options.signal }, hold).catch(reject);
    });
    this.scans.add(release);
    try {
      const rows = await select(job, this.table, snapshot, options);
      for await (const chunk of job.stream(rows)) {
        for (const row of chunk) yield toObject(rows.schema, row);
        if (!this.scans.has(release))
          throw new SiltError('cancelled', 'TABLE_CLOSED', 'The table was closed during a scan');
      }
    } finally {
      this.scans.delete(release);
      release();
      await closed;
    }
  }

  append(rows: api.Rows, options: api.AppendOptions = {}): Promise<api.WriteResult> {
    return this.write('append', rows, options);
  }

  overwrite(rows: api.Rows, options: api.OverwriteOptions = {}): Promise<api.WriteResult> {
    return this.write('overwrite', rows, options);
  }

  async commit({ readVersion, operation, adds = [], removes = [], txn, userName }: api.Commit): Promise<number> {
    const table = this.table;
    const base = await table.snapshot({ version: readVersion });
    checkTransaction(txn);
    if (hasTransaction(base, txn)) return base.version;
    const gone = base.firstMissing(removes);
    if (gone) throw invalid(`Cannot remove ${gone.path}: it is not a file of version ${readVersion}`);
    const checked: AddFile[] = [];
    for (const file of adds) checked.push(await checkAdd(table, base, file));
    const dataChange = adds.length === 0 || checked.some((file) => file.dataChange);
    const tombstones = removes.map((file) => removalOf(file, table.context.clock.now(), dataChange));
    const outcome = await table.log.commit({ base, operation, adds: checked, removes: tombstones, txn, userName });
    return committed(outcome).version;
  }

  private at({ version, timestamp }: api.TimeTravel): Promise<Snapshot> {
    const timestampMs = timestamp === undefined ? undefined : new Date(timestamp).getTime();
    if (Number.isNaN(timestampMs)) throw invalid('timestamp is not a valid date');
    return this.table.snapshot({ version, timestampMs });
  }

  private async write(
    mode: 'append' | 'overwrite',
    rows: api.Rows,
    options: api.OverwriteOptions,
  ): Promise<api.WriteResult> {
    const { schema: ddl, replaceWhere: text, signal, txn, userName } = options;
    const { partitionBy, properties, mergeSchema, overwriteSchema } = options;
    const table = this.table;
    checkTransaction(txn);
    const schema = ddl === undefined ? (await table.log.latest())?.schema : parseSchema(ddl);
    if (!schema) {
      const message = `There is no Delta table at ${table.name}. Give a schema to create one`;
      throw new SiltError('not-found', 'TABLE_NOT_FOUND', message);
    }
    const [{ write }, [{ parseExpression }]] = await Promise.all([import('../write.js'), loadSql()]);
    const replaceWhere = text === undefined ? undefined : { expr: parseExpression(text), text };
    const settings = { mode, replaceWhere, partitionBy, properties, mergeSchema, overwriteSchema, txn, userName };
    return table.context.engine.withJob({ kind: 'stream', signal }, async (job) => {
      const { snapshot, ...written } = await write(job, table, await gather(job, schema, rows), settings);
      return { version: snapshot.version, ...written };
    });
  }
}

async function select(job: Job, table: Table, snapshot: Snapshot, options: api.ScanOptions): Promise<Relation> {
  const { schema } = snapshot;
  const indices = options.columns?.map((name) => fieldIndex(schema, name)) ?? [...schema.keys()];
  if (indices.includes(-1)) throw invalid(`${table.name} has no column ${options.columns?.[indices.indexOf(-1)]}`);
  if (indices.length === 0) throw invalid('A scan needs at least one column');
  let filter: Predicate | undefined;
  let holds = sql`true`;
  if (options.where !== undefined) {
    const [{ parseExpression }, { skippingFilter }, { conditionSql }] = await loadSql();
    const { where: text, params } = options;
    const condition = { expr: parseExpression(text), text, params, now: Date.now() };
    filter = skippingFilter(condition.expr, condition);
    holds = conditionSql(condition, schema);
  }
  const chosen = indices.map((index) => schema[index]);
  return project(await scan(job, table, snapshot, { filter }), chosen, indices.map(column), sql`WHERE ${holds}`);
}

/** Converts the caller's rows. A default, generated or identity column is left out unless the first row has it. */
async function gather(job: Job, offered: Schema, rows: api.Rows): Promise<RowSet> {
  let schema: Schema | undefined;
  async function* chunks(): AsyncGenerator<Row[]> {
    let [chunk, count]: [Row[], number] = [[], 0];
    for await (const row of rows) {
      schema ??= offered.filter(
        (each) => !isFilledIn(each) || Object.keys(row ?? {}).some((key) => findField([each], key)),
      );
      if (chunk.push(fromObject(schema, row, `rows[${count++}]`)) < CHUNK_ROWS) continue;
      yield chunk;
      chunk = [];
    }
    yield chunk;
  }
  const rest = chunks();
  const first = (await rest.next()).value as Row[];
  if (!schema || first.length < CHUNK_ROWS) return { schema: schema ?? offered, rows: first };
  return job.union(schema, [{ schema, rows: first }, await job.load(schema, rest)]);
}

/** Checks a file that the caller adds, because a missing or wrongly described file makes the table unreadable. */
async function checkAdd(table: Table, base: Snapshot, given: AddFile): Promise<AddFile> {
  let file: AddFile;
  try {
    file = readAdd({ ...given });
    partitionId(partitionColumnsOf(base), file.partitionValues);
  } catch (error) {
    throw invalid(`Cannot add ${given?.path}: ${messageOf(error)}`);
  }
  const unnamed = partitionColumnsOf(base).find(({ key }) => !Object.hasOwn(file.partitionValues, key));
  if (unnamed) throw invalid(`Cannot add ${file.path}: its partitionValues lack ${unnamed.key}`);
  const entry = await table.context.store.stat(fileLocation(table.location, file.path), { filesOnly: true });
  if (entry?.kind !== 'file') throw invalid(`Cannot add ${file.path}: there is no such file`);
  if (entry.size !== file.size) throw invalid(`Cannot add ${file.path}: it has ${entry.size} bytes, not ${file.size}`);
  return file;
}

function checkTransaction(txn: api.Transaction | undefined): void {
  if (txn && (typeof txn.appId !== 'string' || !Number.isSafeInteger(txn.version))) {
    throw invalid('txn needs an appId that is a string and a version that is an integer');
  }
}

function invalid(message: string): SiltError {
  return new SiltError('invalid', 'INVALID_ARGUMENT', message);
}

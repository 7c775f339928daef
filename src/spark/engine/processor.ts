/** Has Spark run the query on its files of a batch and write the result. The embedded processor takes the rest. */
import { typeName } from '../../core/ddl.js';
import { codeOf, isKind, messageOf, SiltError } from '../../core/errors.js';
import { sameType, type Schema } from '../../core/types.js';
import type { AddFile } from '../../delta/actions.js';
import type { Job } from '../../engine/job.js';
import { deleteTree } from '../../storage/helpers.js';
import { child, nameOf } from '../../storage/location.js';
import type { BatchRecord } from '../../stream/checkpoint/record.js';
import {
  type Attempt,
  type BatchInput,
  type Processed,
  type Processor,
  Replan,
  type SinkSetup,
  type SourceBatch,
} from '../../stream/contracts/stages.js';
import { invalidDefinition } from '../../stream/definition.js';
import { planSink } from '../../stream/sink/layout.js';
import { discardFiles, rowsIn } from '../../table/stage.js';
import { FILE, quoteName, quoteText, select, type SparkRelation, spellType, unionAll } from '../connect/plans.js';
import type { Cluster } from './cluster.js';
import { SparkRows } from './decoder.js';
import { METADATA, ROW, type SparkQuery } from './query.js';
import { cannotRun, refuseTarget } from './refusals.js';
import { partitionName, tableRows } from './table-rows.js';
import { addWrittenFiles } from './written-files.js';

/** If the cluster takes longer than this to check a definition, the check is put off until the first batch. */
const CHECK_TIMEOUT_MS = 15_000;

export interface SparkProcessorSetup {
  embedded: Processor;
  query: SparkQuery;
  sink: SinkSetup;
  cluster: Cluster;
  /** Called with Spark's error when the batch must be planned again for the embedded engine. */
  onDataFailure(error: unknown): void;
}

export class SparkProcessor implements Processor {
  readonly needsProvenance: boolean;
  /** The input schema, as JSON, for which Spark last gave the query the same result types as Silt. */
  private checkedSchema: string | undefined;

  constructor(private readonly setup: SparkProcessorSetup) {
    this.needsProvenance = setup.embedded.needsProvenance;
  }

  async check(job: Job, input: Schema | undefined, last: BatchRecord | undefined): Promise<Schema | undefined> {
    const { embedded, sink } = this.setup;
    const output = await embedded.check(job, input, last);
    if (!input?.length || !output) return output;
    refuseTarget(planSink(sink, await sink.table.log.latest(), output, last));
    const signal = AbortSignal.timeout(CHECK_TIMEOUT_MS);
    await this.checkResultTypes(input, output, signal).catch((error: unknown) => {
      if (!signal.aborted && !isKind(error, 'transient')) throw error;
    });
    return output;
  }

  async process(attempt: Attempt, batch: SourceBatch): Promise<Processed> {
    const delegated = batch.delegated instanceof SparkRows ? batch.delegated : undefined;
    const files = delegated?.files ?? [];
    const staged = delegated
      ? await this.stage(attempt, batch, delegated).catch((error: unknown) => this.abandon(attempt, error))
      : [];
    const sparkRows = files.reduce((sum, { rows }) => sum + rows, 0);
    const inputs = batch.inputs.map((input, i) => ({
      ...input,
      rows: input.rows - (delegated?.countByInput.get(i) ?? 0),
    }));
    const processed = await this.setup.embedded.process(attempt, { ...batch, inputs });
    const spark = { numFiles: files.length, numInputRows: sparkRows, numOutputRows: rowsIn(staged) };
    return { ...processed, staged, progress: { ...processed.progress, spark } };
  }

  wantsEmptyBatch(): boolean {
    return false;
  }

  stateFiles(): string[] {
    return [];
  }

  interrupt(): void {
    this.setup.cluster.stop();
  }

  private async stage(attempt: Attempt, batch: SourceBatch, { groups, width, files }: SparkRows): Promise<AddFile[]> {
    const { job, snapshot, last, filePrefix, rejects } = attempt;
    const { embedded, query, sink, cluster } = this.setup;
    const output = (await embedded.check(job, batch.schema, last))!;
    const target = planSink(sink, snapshot, output, last);
    refuseTarget(target);
    await this.checkResultTypes(batch.schema, output, cluster.signal);
    const described = files.map(({ uri, index }) => ({ uri, ...batch.inputs[index] }));
    const result = this.resultOf(unionAll(groups.map(({ rows }) => rows)), batch.schema, width, described);

    const partitions = target.metadata.partitionColumns.map((_, i) => partitionName(i));
    const folder = child(sink.table.location, filePrefix);
    await cluster.client.writeParquet(await tableRows(result, output, target), folder, partitions, cluster.signal);
    const yields = query.mayDrop || query.mayMultiply ? await this.countYields(result) : undefined;
    const adds = await addWrittenFiles(job, sink.table, target, filePrefix);

    // The written rows must match the counts on the receipts, even if the cluster lost or repeated a task.
    const expected = files.reduce((sum, { uri, rows }) => sum + (yields ? (yields.get(uri)?.rows ?? 0) : rows), 0);
    if (rowsIn(adds) !== expected) {
      await discardFiles(sink.table, adds);
      const message = `Spark counted ${expected} rows, but ${folder} holds ${rowsIn(adds)}`;
      throw new SiltError('invalid', 'SPARK_DATA_FAILED', message);
    }
    for (const { index, uri, rows } of yields ? files : []) rejects.drop(index, rows - (yields?.get(uri)?.kept ?? 0));
    return adds;
  }

  /** Counts, for each file, the query's result rows and the input rows that yield at least one of them. */
  private async countYields(result: SparkRelation): Promise<Map<string, { rows: number; kept: number }>> {
    const kept = this.setup.query.mayMultiply ? `count(DISTINCT ${ROW})` : 'count(*)';
    const query = `SELECT ${FILE} AS uri, count(*) AS rows, ${kept} AS kept FROM result GROUP BY ${FILE}`;
    const counts = await this.setup.cluster.collect<{ uri: string; rows: number; kept: number }>(
      select(query, { result }),
    );
    return new Map(counts.map((each) => [each.uri, each]));
  }

  private async abandon({ filePrefix }: Attempt, error: unknown): Promise<never> {
    const { location, context } = this.setup.sink.table;
    // Tasks may still be writing to the folder. Maintenance later deletes whatever they leave behind.
    await deleteTree(context.store, child(location, filePrefix)).catch(() => undefined);
    if (codeOf(error) !== 'SPARK_DATA_FAILED') throw error;
    this.setup.onDataFailure(error);
    throw new Replan();
  }

  /** Applies the query to `rows`, which hold FILE and the first `width` columns of the schema. */
  private resultOf(
    rows: SparkRelation,
    schema: Schema,
    width: number,
    files: (BatchInput & { uri: string })[],
  ): SparkRelation {
    const { text, usesMetadata, mayMultiply } = this.setup.query;
    const columns = schema.map(
      ({ name, type }, i) => `${i < width ? `c${i}` : `CAST(NULL AS ${spellType(type)})`} AS ${quoteName(name)}`,
    );
    const described = files.map((file) => `(${quoteText(file.uri)}, ${metadataOf(file)})`);
    const from = usesMetadata
      ? `input JOIN (VALUES ${described}) AS files(${FILE}, ${METADATA}) USING (${FILE})`
      : 'input';
    const hidden = [
      FILE,
      `${mayMultiply ? 'monotonically_increasing_id()' : '0L'} AS ${ROW}`,
      ...(usesMetadata ? [METADATA] : []),
    ];
    const source = select(
      `SELECT ${usesMetadata ? '/*+ BROADCAST(files) */' : ''} ${hidden}, ${columns} FROM ${from}`,
      { input: rows },
    );
    return select(text, { source });
  }

  /** Refuses a query for which Spark's result types differ from the embedded engine's, which the table has. */
  private async checkResultTypes(input: Schema, output: Schema, signal: AbortSignal): Promise<void> {
    const key = JSON.stringify(input);
    if (key === this.checkedSchema) return;
    const nothing = select(`SELECT '' AS ${FILE}`);
    const result = this.resultOf(nothing, input, 0, [{ uri: '', path: '', size: 0, modifiedMs: 0, rows: 0 }]);
    const [, , ...types] = await this.setup.cluster.client.typesOf(result, signal).catch((error: unknown) => {
      throw codeOf(error) === 'SPARK_REFUSED' ? invalidDefinition(`query: ${messageOf(error)}`) : error;
    });
    if (types.length !== output.length) throw cannotRun('this query: Spark gives it other columns than Silt does');
    const other = output.find(({ type }, i) => !types[i] || !sameType(type, types[i]));
    if (other) throw cannotRun(`this query unless it casts ${other.name} to ${typeName(other.type)}`);
    this.checkedSchema = key;
  }
}

function metadataOf({ path, size, modifiedMs }: BatchInput): string {
  return `named_struct('file_path', ${quoteText(path)}, 'file_name', ${quoteText(nameOf(path))}, 'file_size', ${size}L,
    'file_block_start', 0L, 'file_block_length', ${size}L,
    'file_modification_time', timestamp_millis(${Math.floor(modifiedMs)}L))`;
}

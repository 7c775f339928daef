/** Has Spark run the query on its share of a batch and write the result. The rest takes the embedded way. */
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
import { adoptWritten } from './written.js';

/** A cluster that is slower than this to judge a definition does so at the first batch instead. */
const CHECK_TIMEOUT_MS = 15_000;

export interface SparkProcessorSetup {
  embedded: Processor;
  query: SparkQuery;
  sink: SinkSetup;
  cluster: Cluster;
  /** Is told why the batch must be planned again for the embedded engine. */
  onDataFailure(error: unknown): void;
}

export class SparkProcessor implements Processor {
  readonly needsProvenance: boolean;
  /** The input for which Spark has agreed to the query's types. */
  private agreedOn: string | undefined;

  constructor(private readonly setup: SparkProcessorSetup) {
    this.needsProvenance = setup.embedded.needsProvenance;
  }

  async check(job: Job, input: Schema | undefined, last: BatchRecord | undefined): Promise<Schema | undefined> {
    const { embedded, sink } = this.setup;
    const output = await embedded.check(job, input, last);
    if (!input?.length || !output) return output;
    refuseTarget(planSink(sink, await sink.table.log.latest(), output, last));
    const signal = AbortSignal.timeout(CHECK_TIMEOUT_MS);
    await this.agree(input, output, signal).catch((error: unknown) => {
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
    const origins = batch.inputs.map((origin, i) => ({
      ...origin,
      rows: origin.rows - (delegated?.countByInput.get(i) ?? 0),
    }));
    const processed = await this.setup.embedded.process(attempt, { ...batch, inputs: origins });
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

  private async stage(attempt: Attempt, batch: SourceBatch, { shares, width, files }: SparkRows): Promise<AddFile[]> {
    const { job, snapshot, last, filePrefix, rejects: tally } = attempt;
    const { embedded, query, sink, cluster } = this.setup;
    const output = (await embedded.check(job, batch.schema, last))!;
    const target = planSink(sink, snapshot, output, last);
    refuseTarget(target);
    await this.agree(batch.schema, output, cluster.signal);
    const described = files.map(({ uri, index }) => ({ uri, ...batch.inputs[index] }));
    const result = this.resultOf(unionAll(shares.map(({ rows }) => rows)), batch.schema, width, described);

    const partitions = target.metadata.partitionColumns.map((_, i) => partitionName(i));
    const folder = child(sink.table.location, filePrefix);
    await cluster.client.writeParquet(await tableRows(result, output, target), folder, partitions, cluster.signal);
    const yields = query.mayDrop || query.mayMultiply ? await this.countYields(result) : undefined;
    const adds = await adoptWritten(job, sink.table, target, filePrefix);

    // What reaches the table must be what the receipts will say, whatever happened on the cluster.
    const expected = files.reduce((sum, { uri, rows }) => sum + (yields ? (yields.get(uri)?.rows ?? 0) : rows), 0);
    if (rowsIn(adds) !== expected) {
      await discardFiles(sink.table, adds);
      const message = `Spark counted ${expected} rows, but ${folder} holds ${rowsIn(adds)}`;
      throw new SiltError('invalid', 'SPARK_DATA_FAILED', message);
    }
    for (const { index, uri, rows } of yields ? files : []) tally.drop(index, rows - (yields?.get(uri)?.kept ?? 0));
    return adds;
  }

  /** For each file, how many rows the query gives, and from how many of the file's own. */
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
    // Tasks may still be writing there. What stays behind waits for the sweep of orphans.
    await deleteTree(context.store, child(location, filePrefix)).catch(() => undefined);
    if (codeOf(error) !== 'SPARK_DATA_FAILED') throw error;
    this.setup.onDataFailure(error);
    throw new Replan();
  }

  /** The query over `rows`, which have FILE and the first `width` columns of the schema. */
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

  /** The table's types are those that the embedded engine gives, so Spark must come to the same. */
  private async agree(input: Schema, output: Schema, signal: AbortSignal): Promise<void> {
    const key = JSON.stringify(input);
    if (key === this.agreedOn) return;
    const nothing = select(`SELECT '' AS ${FILE}`);
    const result = this.resultOf(nothing, input, 0, [{ uri: '', path: '', size: 0, modifiedMs: 0, rows: 0 }]);
    const [, , ...types] = await this.setup.cluster.client.typesOf(result, signal).catch((error: unknown) => {
      throw codeOf(error) === 'SPARK_REFUSED' ? invalidDefinition(`query: ${messageOf(error)}`) : error;
    });
    if (types.length !== output.length) throw cannotRun('this query: Spark gives it other columns than Silt does');
    const other = output.find(({ type }, i) => !types[i] || !sameType(type, types[i]));
    if (other) throw cannotRun(`this query unless it casts ${other.name} to ${typeName(other.type)}`);
    this.agreedOn = key;
  }
}

function metadataOf({ path, size, modifiedMs }: BatchInput): string {
  return `named_struct('file_path', ${quoteText(path)}, 'file_name', ${quoteText(nameOf(path))}, 'file_size', ${size}L,
    'file_block_start', 0L, 'file_block_length', ${size}L,
    'file_modification_time', timestamp_millis(${Math.floor(modifiedMs)}L))`;
}

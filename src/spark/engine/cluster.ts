import type { SparkConfig } from '../connect/address.js';
import { SparkClient } from '../connect/client.js';
import type { SparkRelation } from '../connect/plans.js';

/** These settings apply to Silt's session alone. They override each cluster setting that could change a value. */
const SETTINGS = {
  'spark.sql.session.timeZone': 'UTC',
  'spark.sql.timestampType': 'TIMESTAMP_LTZ',
  'spark.sql.ansi.enabled': 'true',
  'spark.sql.ansi.doubleQuotedIdentifiers': 'false',
  'spark.sql.caseSensitive': 'false',
  'spark.sql.parser.escapedStringLiterals': 'false',
  'spark.sql.parser.quotedRegexColumnNames': 'false',
  'spark.sql.variable.substitute': 'false',
  'spark.sql.columnNameOfCorruptRecord': '_silt_corrupt',
  'spark.sql.parquet.writeLegacyFormat': 'false',
  'spark.sql.parquet.outputTimestampType': 'TIMESTAMP_MICROS',
  'spark.sql.parquet.datetimeRebaseModeInRead': 'CORRECTED',
  'spark.sql.parquet.datetimeRebaseModeInWrite': 'CORRECTED',
  'spark.sql.parquet.int96RebaseModeInRead': 'CORRECTED',
  // Above this many files Spark would start a job to list what Silt has listed already.
  'spark.sql.sources.parallelPartitionDiscovery.threshold': '100000',
  // Silt's jobs shuffle only counts, so few partitions are enough.
  'spark.sql.shuffle.partitions': '16',
};

/** All streams share one session, because each new session makes the executors compile their code again. */
const clients = new WeakMap<SparkConfig, SparkClient>();

/** One execution's handle on the cluster, through which its jobs can be cancelled. */
export class Cluster {
  readonly client: SparkClient;
  private readonly stopping = new AbortController();
  readonly signal: AbortSignal = this.stopping.signal;

  constructor(config: SparkConfig) {
    this.client = clients.get(config) ?? new SparkClient(config, SETTINGS);
    clients.set(config, this.client);
  }

  collect<Row>(relation: SparkRelation): Promise<Row[]> {
    return this.client.collect(relation, this.signal);
  }

  /** Cancels the jobs that are running, and any that would follow. */
  stop(): void {
    this.stopping.abort();
  }
}

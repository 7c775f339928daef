import Type, { type Static, type TObject, type TOptional, type TProperties } from 'typebox';
import { SiltError } from '../core/errors.js';
import { parseSize } from '../core/size.js';
import { parseDuration } from '../core/time/duration.js';
import { validate } from '../core/validate.js';

const strict = { additionalProperties: false };
const name = Type.String({ minLength: 1 });
const names = Type.Array(name);

function optional<P extends TProperties>(properties: P): { [K in keyof P]: TOptional<P[K]> } {
  return (Type.Partial(Type.Object(properties)) as TObject).properties as { [K in keyof P]: TOptional<P[K]> };
}

const FILE_OPTIONS = optional({
  schema: Type.String({ minLength: 1, description: 'Spark DDL; leave out to infer' }),
  schemaHints: name,
  schemaEvolutionMode: Type.Enum(['none', 'addNewColumns', 'rescue', 'failOnNewColumns']),
  mode: Type.Enum(['QUARANTINE', 'PERMISSIVE', 'DROPMALFORMED', 'FAILFAST']),
  latestFirst: Type.Boolean(),
  pathGlobFilter: name,
  includeExistingFiles: Type.Boolean(),
  recursiveFileLookup: Type.Boolean(),
  watch: Type.Boolean(),
  settleTime: Type.String({ description: 'A duration, or never' }),
  allowOverwrites: Type.Boolean(),
  cleanSource: Type.Enum(['off', 'archive', 'delete']),
  sourceArchiveDir: name,
  header: Type.Boolean(),
  sep: name,
  quote: Type.String(),
  encoding: name,
  multiLine: Type.Boolean(),
  nullValue: Type.String(),
  decimalSeparator: Type.Enum(['.', ',']),
  inferSchema: Type.Boolean(),
  dateFormat: name,
  timestampFormat: name,
  timeZone: name,
});

const DELTA_OPTIONS = optional({
  startingVersion: Type.Union([Type.Integer({ minimum: 0 }), Type.String({ pattern: '^(\\d+|latest)$' })]),
  startingTimestamp: name,
  skipChangeCommits: Type.Boolean(),
  ignoreDeletes: Type.Boolean(),
  readChangeFeed: Type.Boolean(),
});

const SourceSchema = Type.Object(
  {
    path: name,
    ...optional({
      format: Type.Enum(['auto', 'json', 'csv', 'parquet', 'text', 'delta']),
      maxFilesPerTrigger: Type.Integer({ minimum: 1 }),
      maxBytesPerTrigger: Type.Union([Type.Integer({ minimum: 1 }), Type.String({ description: 'Such as 64m or 1g' })]),
      pollInterval: Type.String(),
    }),
    ...FILE_OPTIONS,
    ...DELTA_OPTIONS,
  },
  strict,
);

const SinkSchema = Type.Object(
  optional({
    path: name,
    table: name,
    format: Type.Enum(['delta']),
    checkpointLocation: name,
    partitionBy: names,
    outputMode: Type.Enum(['append', 'complete', 'update']),
    mergeKeys: Type.Array(name, { minItems: 1 }),
    sequenceBy: name,
    mergeSchema: Type.Boolean(),
    tableProperties: Type.Record(Type.String(), Type.String()),
    autoCompact: Type.Boolean(),
    autoVacuum: Type.Boolean(),
  }),
  strict,
);

export const StreamDefinitionSchema = Type.Object(
  {
    source: SourceSchema,
    sink: SinkSchema,
    ...optional({
      query: Type.String({ minLength: 1, description: 'Spark SQL over `source`' }),
      trigger: Type.Object(optional({ processingTime: Type.String(), availableNow: Type.Boolean() }), strict),
      watermark: Type.Object({ column: name, delay: Type.String() }, strict),
      dropDuplicates: names,
      engine: Type.Enum(['embedded', 'spark']),
      retention: Type.Object(optional({ rejects: Type.String(), receipts: Type.String() }), strict),
    }),
  },
  strict,
);

export type StreamDefinition = Static<typeof StreamDefinitionSchema>;
export type SourceDefinition = StreamDefinition['source'];
export type SinkDefinition = StreamDefinition['sink'];

export const DEFAULT_MAX_FILES = 1000;
/** Keeps a batch to a few seconds, so that a stop is quick and other streams get their turn. */
export const DEFAULT_MAX_BYTES = 256 << 20;
export const DEFAULT_SETTLE_MS = 2000;
const DEFAULT_POLL_MS = 1000;
const MIN_POLL_MS = 10;
const DEFAULT_RETENTION_MS = 90 * 86_400_000;

/** The definition's durations and sizes as numbers, with their defaults. */
export interface Limits {
  maxFiles: number;
  maxBytes: number;
  pollMs: number;
  /** Infinite for `never`. */
  settleMs: number;
  /** Zero when batches run as soon as data arrives. */
  triggerMs: number;
  /** Both are infinite for `never`. */
  keepRejectsMs: number;
  keepReceiptsMs: number;
}

export function limitsOf({ source, trigger, retention }: Omit<StreamDefinition, 'sink'>): Limits {
  const duration = (text: string | undefined, option: string, otherwise: number): number =>
    text === undefined ? otherwise : parseDuration(text, option);
  const unlessNever: typeof duration = (text, ...rest) => (text === 'never' ? Infinity : duration(text, ...rest));
  return {
    maxFiles: source.maxFilesPerTrigger ?? DEFAULT_MAX_FILES,
    maxBytes: parseSize(source.maxBytesPerTrigger ?? DEFAULT_MAX_BYTES, 'source.maxBytesPerTrigger'),
    pollMs: Math.max(MIN_POLL_MS, duration(source.pollInterval, 'source.pollInterval', DEFAULT_POLL_MS)),
    settleMs: unlessNever(source.settleTime, 'source.settleTime', DEFAULT_SETTLE_MS),
    triggerMs: duration(trigger?.processingTime, 'trigger.processingTime', 0),
    keepRejectsMs: unlessNever(retention?.rejects, 'retention.rejects', DEFAULT_RETENTION_MS),
    keepReceiptsMs: unlessNever(retention?.receipts, 'retention.receipts', DEFAULT_RETENTION_MS),
  };
}

/** Checks all that can be checked without looking at storage. */
export function parseDefinition(raw: unknown, what = 'Stream definition'): StreamDefinition {
  const definition = validate(StreamDefinitionSchema, raw, what, 'INVALID_DEFINITION');
  const { source, sink, trigger } = definition;
  const isDelta = source.format === 'delta';
  const misplaced = Object.keys(isDelta ? FILE_OPTIONS : DELTA_OPTIONS).find((option) => option in source);
  if (misplaced) throw invalidDefinition(`source.${misplaced} does not apply to ${isDelta ? 'format delta' : 'files'}`);
  if (!sink.path && !sink.table) throw invalidDefinition('sink.path or sink.table is required');
  if (trigger?.availableNow && trigger.processingTime !== undefined) {
    throw invalidDefinition('trigger takes processingTime or availableNow, not both');
  }
  if (source.cleanSource === 'archive' && !source.sourceArchiveDir) {
    throw invalidDefinition('source.sourceArchiveDir is required when cleanSource is archive');
  }
  if (sink.sequenceBy && !sink.mergeKeys) throw invalidDefinition('sink.sequenceBy needs sink.mergeKeys');
  limitsOf(definition);
  return definition;
}

export function invalidDefinition(message: string): SiltError {
  return new SiltError('invalid', 'INVALID_DEFINITION', message);
}

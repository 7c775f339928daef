import { typeName } from '../../core/ddl.js';
import { suggestion } from '../../core/suggest.js';
import { field, fieldIndex, LONG, sameName, type Schema } from '../../core/types.js';
import { formatTimestamp } from '../../core/values.js';
import type { Job } from '../../engine/job.js';
import { type Relation, sql } from '../../relation/relation.js';
import { project } from '../../relation/select.js';
import { invalidDefinition } from '../../stream/definition.js';
import { traceOf } from '../trace.js';

/** The watermark as a batch records it. This is a stored format. */
export interface StoredWatermark {
  column: string;
  /** The watermark that evicted state in this batch. */
  usedMs?: number;
  /** The watermark that will evict state in the next batch. */
  nextMs?: number;
}

/**
 * As in Spark, a batch has two watermarks. The one that the previous batch computed evicts state, and the one before
 * that decides which rows are late. Both are undefined until there has been an event.
 */
export interface Watermarks {
  lateMs?: number;
  evictMs?: number;
}

export function watermarksAfter(stored: StoredWatermark | undefined, column: string | undefined): Watermarks {
  return stored && column && sameName(stored.column, column) ? { lateMs: stored.usedMs, evictMs: stored.nextMs } : {};
}

/** Finds the source column that a definition's option names, or refuses the option. */
export function sourceColumn(schema: Schema, name: string, option: string): number {
  const index = fieldIndex(schema, name);
  if (index >= 0) return index;
  const hint = suggestion(name, schema);
  throw invalidDefinition(`${option}: the source has no column ${name}.${hint || ' It applies before the query'}`);
}

export function eventTimeColumn(schema: Schema, name: string): number {
  const index = sourceColumn(schema, name, 'watermark.column');
  const { type } = schema[index];
  if (type.kind === 'timestamp') return index;
  throw invalidDefinition(`watermark.column: ${name} is ${typeName(type)}, but must be a timestamp`);
}

/** Moves the watermark by the event times of `rows`, which end in TRACE. It never moves back. */
export async function advanceWatermark(
  job: Job,
  rows: Relation,
  { column, delayMs }: { column: string; delayMs: number },
  { evictMs }: Watermarks,
): Promise<{ stored: StoredWatermark; eventTime: Record<string, string> }> {
  const micros = sql`epoch_us(${traceOf(rows).time})`;
  const aggregates = [sql`min(${micros})`, sql`max(${micros})`, sql`CAST(avg(${micros}) AS BIGINT)`];
  const schema = ['min', 'max', 'avg'].map((name) => field(name, LONG));
  const [found] = await job.collect(project(rows, schema, aggregates));
  const eventTime = { watermark: formatMs(evictMs ?? 0) };
  if (found[0] === null) return { stored: { column, usedMs: evictMs, nextMs: evictMs }, eventTime };
  const [min, max, avg] = found.map((each) => Number((each as bigint) / 1000n));
  return {
    stored: { column, usedMs: evictMs, nextMs: Math.max(evictMs ?? -Infinity, max - delayMs) },
    eventTime: { min: formatMs(min), max: formatMs(max), avg: formatMs(avg), ...eventTime },
  };
}

export function lateReason(watermarkMs: number): string {
  return `It is too late: the watermark has reached ${formatMs(watermarkMs)}`;
}

function formatMs(ms: number): string {
  return `${formatTimestamp(BigInt(ms) * 1000n).slice(0, -4)}Z`;
}

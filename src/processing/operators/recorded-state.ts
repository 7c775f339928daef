/** The state that the processor records with each batch, and the changes of definition that it allows. */
import { sameName } from '../../core/types.js';
import type { BatchRecord } from '../../stream/checkpoint/record.js';
import type { SinkDefinition } from '../../stream/definition.js';
import type { StateUpdate, StoredState } from '../state/keyed-state.js';
import { incompatibleState } from '../state/layout.js';
import type { StoredWatermark } from './watermark.js';

export type OutputMode = NonNullable<SinkDefinition['outputMode']>;

/** The `state` field of a batch record. This is a stored format. */
export interface ProcessorState {
  watermark?: StoredWatermark;
  deduplication?: StoredState;
  /** `upsertKeys` are the columns by which update mode finds a group's row, unless `mergeKeys` names them. */
  aggregation?: StoredState & { outputMode: OutputMode; upsertKeys?: string[] };
}

export function stateOf(record: BatchRecord | undefined): ProcessorState {
  return (record?.state ?? {}) as ProcessorState;
}

export function operatorsIn({ aggregation, deduplication }: ProcessorState): StoredState[] {
  return [aggregation, deduplication].filter((each) => each !== undefined);
}

/** True if the watermark evicts rows from any operator's state. */
export function expires(state: ProcessorState): boolean {
  return operatorsIn(state).some(({ layout }) => layout.expiry !== undefined);
}

/** Refuses operators that cannot continue from `last`. `conversion` checks their keys and aggregates. */
export function checkOperators(
  last: BatchRecord | undefined,
  now: { outputMode?: OutputMode; deduplicates: boolean; eventColumn?: string },
): void {
  const state = stateOf(last);
  const { aggregation, deduplication, watermark } = state;
  if (deduplication && !now.deduplicates) throw incompatibleState('dropDuplicates has been taken away');
  if (aggregation && !now.outputMode) throw incompatibleState('the query no longer aggregates');
  if (!aggregation && now.outputMode && last?.effect) {
    throw incompatibleState('the query did not aggregate, so its groups would lack the rows read so far');
  }
  if (aggregation && aggregation.outputMode !== now.outputMode) {
    throw incompatibleState(`sink.outputMode was ${aggregation.outputMode} and is now ${now.outputMode}`);
  }
  if (watermark && expires(state) && !sameName(watermark.column, now.eventColumn ?? '')) {
    throw incompatibleState(`a watermark on ${watermark.column} has ended part of it, and must stay`);
  }
}

/** Refuses a renamed key, which would be null in the rows written so far and give each group a second row. */
export function checkUpsertKeys(last: BatchRecord | undefined, now: readonly string[] | undefined): void {
  const gone = now && stateOf(last).aggregation?.upsertKeys?.find((was) => !now.some((name) => sameName(name, was)));
  if (gone) throw incompatibleState(`the table's rows are keyed by ${gone}, which is no longer the name of a key`);
}

/** An entry of `stateOperators` in a batch's progress, under Spark's names. */
export function operatorProgress(
  operatorName: string,
  { stored, updated, removed }: StateUpdate,
  lateRows: number,
): Record<string, unknown> {
  const files = stored.runs.flat();
  return {
    operatorName,
    numRowsTotal: stored.rows,
    numRowsUpdated: updated,
    numRowsRemoved: removed,
    numRowsDroppedByWatermark: lateRows,
    customMetrics: { stateFiles: files.length, stateBytes: files.reduce((sum, { bytes }) => sum + bytes, 0) },
  };
}

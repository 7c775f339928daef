import type { BatchReport } from '../batch/step.js';
import type { Execution } from '../contracts/execution.js';
import type { Progress } from '../views.js';

/** Spark's default for `spark.sql.streaming.numRecentProgressUpdates`. */
const KEPT = 100;

/** The recent batches of one stream, and its totals since the process started. */
export class ProgressLog {
  readonly recent: Progress[] = [];
  readonly totals = { rows: 0, rejectedRows: 0, droppedRows: 0, batches: 0, retries: 0 };
  lastCommitMs: number | undefined;

  add({ setup, identity, source, sink }: Execution, runId: string, report: BatchReport): Progress {
    const { record, inputRows, droppedRows, durationMs } = report;
    const before = this.recent.at(-1);
    const sinceMs = before ? record.timeMs - Date.parse(before.timestamp) : 0;
    const rates = {
      numInputRows: inputRows,
      inputRowsPerSecond: perSecond(inputRows, sinceMs),
      processedRowsPerSecond: perSecond(inputRows, durationMs.triggerExecution),
    };
    const { backlogFiles = 0, backlogBytes = 0 } = source.status();
    const offset = report.offset ?? { logOffset: record.batchId };
    const progress: Progress = {
      id: identity.id,
      runId,
      name: setup.name,
      timestamp: new Date(record.timeMs).toISOString(),
      batchId: record.batchId,
      batchDuration: Math.round(durationMs.triggerExecution),
      ...rates,
      numRejectedRows: record.rejects.count,
      numDroppedRows: droppedRows,
      durationMs: Object.fromEntries(Object.entries(durationMs).map(([key, ms]) => [key, Math.round(ms * 100) / 100])),
      stateOperators: [],
      ...report.progress,
      sources: [
        {
          description: source.description,
          startOffset: before?.sources[0].endOffset ?? null,
          endOffset: offset,
          latestOffset: null,
          ...rates,
          metrics: { numFilesOutstanding: `${backlogFiles}`, numBytesOutstanding: `${backlogBytes}` },
        },
      ],
      sink: {
        description: `DeltaSink[${setup.lake.display(setup.locations.sink)}]`,
        numOutputRows: record.effect ? sink.outputRows(record.effect) : 0,
        version: report.version ?? null,
      },
    };
    if (this.recent.push(progress) > KEPT) this.recent.shift();
    this.totals.rows += progress.sink.numOutputRows;
    this.totals.rejectedRows += progress.numRejectedRows;
    this.totals.droppedRows += droppedRows;
    this.totals.batches++;
    this.lastCommitMs = setup.clock.now();
    return progress;
  }
}

function perSecond(rows: number, ms: number): number {
  return ms > 0 ? Math.round((rows * 10_000) / ms) / 10 : 0;
}

import {
  asyncScheduler,
  catchError,
  EMPTY,
  endWith,
  filter,
  finalize,
  ignoreElements,
  takeUntil,
  tap,
  throttleTime,
} from 'rxjs';
import type { Logger } from '../../core/logger.js';
import type { Runner } from '../runner.js';

/** A busy stream commits a hundred batches a second, so the log gets their sum at most this often. */
const SUMMARY_INTERVAL_MS = 60_000;

/** Logs a pipeline's start, retries and end, and a summary of its batches. */
export function logPipeline(runner: Runner, logger: Logger): void {
  logger.info({}, 'The stream has started');
  summarizeBatches(runner, logger);
  runner.events.subscribe({
    next: (event) => {
      if (event.type === 'retrying')
        logger.warn({ err: event.error, pauseMs: event.pauseMs }, 'The stream will try again');
    },
    complete: () => logger.info({}, runner.wasStopped ? 'The stream has stopped' : 'The stream has finished'),
    error: (err: unknown) => logger.error({ err }, 'The stream has failed'),
  });
}

function summarizeBatches(runner: Runner, logger: Logger): void {
  const nothing = { batches: 0, inputRows: 0, rejectedRows: 0, droppedRows: 0, lastBatchId: -1 };
  let sum = { ...nothing };
  const flush = (): void => {
    if (sum.batches > 0) logger.info(sum, 'The stream has committed batches');
    sum = { ...nothing };
  };
  const events = runner.events.pipe(catchError(() => EMPTY));
  events
    .pipe(
      filter((event) => event.type === 'committed'),
      tap(({ report: { record, version, inputRows, droppedRows } }) => {
        const { batchId, rejects } = record;
        logger.debug({ batchId, version, inputRows, rejectedRows: rejects.count, droppedRows }, 'A batch is committed');
        sum.batches++;
        sum.inputRows += inputRows;
        sum.rejectedRows += rejects.count;
        sum.droppedRows += droppedRows;
        sum.lastBatchId = batchId;
      }),
      throttleTime(SUMMARY_INTERVAL_MS, asyncScheduler, { leading: true, trailing: true }),
      // The last summary is written when the pipeline ends, without waiting out the interval.
      takeUntil(events.pipe(ignoreElements(), endWith('ended'))),
      finalize(flush),
    )
    .subscribe(flush);
}

import type { SourceStatus } from '../contracts/stages.js';
import type { StreamDefinition } from '../definition.js';
import type { StreamState, StreamStatus } from '../views.js';

interface Facts {
  state: StreamState;
  definition: StreamDefinition;
  failure: string | undefined;
  source: SourceStatus | undefined;
  isTriggerActive: boolean;
  replayFromBatch: number | undefined;
}

export function statusOf(facts: Facts): StreamStatus {
  const { state, source, isTriggerActive, replayFromBatch } = facts;
  const { backlogFiles = 0, backlogBytes = 0, ignoredFields = [], hasWork = false } = source ?? {};
  return {
    message: messageFor(facts),
    isDataAvailable: (state === 'active' || state === 'retrying') && (hasWork || isTriggerActive),
    isTriggerActive,
    lag: source?.lag,
    backlogFiles,
    backlogBytes,
    ignoredFields,
    replayFromBatch,
  };
}

/** Uses Spark's status messages, unless there is something that the operator should know. */
function messageFor({ state, definition, failure, source, isTriggerActive, replayFromBatch }: Facts): string {
  if (state === 'failed') return `Terminated with exception: ${failure}`;
  if (state === 'retrying') return `Retrying: ${failure}`;
  const undone =
    replayFromBatch === undefined
      ? undefined
      : `A RESTORE has undone batches of this stream. To have their rows again, replay from batch ${replayFromBatch}`;
  if (state !== 'active') return undone ? `Stopped. ${undone}` : 'Stopped';
  const notices = [source?.notice, undone].filter((notice) => notice !== undefined);
  if (notices.length > 0) return notices.join('. ');
  if (isTriggerActive) return 'Processing new data';
  if (!source) return 'Initializing sources';
  return definition.trigger?.processingTime && source.hasWork
    ? 'Waiting for next trigger'
    : 'Waiting for data to arrive';
}

/** What is said when a stream's offsets and its table disagree. */
import { SiltError } from '../../core/errors.js';
import type { StreamSetup } from '../contracts/setup.js';

export const RIVAL = 'STREAM_RUNS_ELSEWHERE';
export const OUT_OF_DATE = 'STREAM_OUT_OF_DATE';

export function rival({ lake, places }: StreamSetup): SiltError {
  const message =
    `Another daemon is running this stream from the checkpoint location ${lake.display(places.checkpoint)}. ` +
    'This one takes over when that stops';
  return new SiltError('transient', RIVAL, message);
}

/** Recovery finds out why. */
export function outOfDate(): SiltError {
  return new SiltError('transient', OUT_OF_DATE, 'The table or the offsets have changed since they were read');
}

export function checkpointLost(setup: StreamSetup, how: 'is missing or new' | 'has been rolled back'): SiltError {
  const { lake, places } = setup;
  const message =
    `The table ${lake.display(places.sink)} holds batches from ${places.sourceId} that the checkpoint ` +
    `location ${lake.display(places.checkpoint)} does not know: it ${how}. Going on would add those rows twice. ` +
    `Put it back, or ${howToReset(setup)}`;
  return new SiltError('conflict', 'CHECKPOINT_LOST', message);
}

export function tableReplaced(setup: StreamSetup, isGone: boolean): SiltError {
  const message =
    `The table ${setup.lake.display(setup.places.sink)} that this stream wrote to has been ` +
    `${isGone ? 'deleted' : 'replaced by another'}. Put it back, or ${howToReset(setup)}`;
  return new SiltError('conflict', 'SINK_REPLACED', message);
}

export function tableBehind(setup: StreamSetup, batchId: number, found: number | undefined): SiltError {
  const holds = found === undefined ? 'no longer shows which batch it holds' : `ends at batch ${found}`;
  const message =
    `The offsets have reached batch ${batchId}, but the table ${setup.lake.display(setup.places.sink)} ${holds}. ` +
    `Its log may have been rolled back. Put it back, or ${howToReset(setup)}`;
  return new SiltError('conflict', 'SINK_BEHIND', message);
}

function howToReset({ name }: StreamSetup): string {
  return `reset the stream from "now" or from the "beginning" (POST /v1/streams/${name}/reset)`;
}

import { SiltError } from '../core/errors.js';
import type { Execution } from './contracts/execution.js';
import type { ReplayOutcome, ReplayRequest } from './contracts/stages.js';

/** Asks the source to read some of its input again. It must be called between two batches. */
export async function requestReplay(execution: Execution, request: ReplayRequest): Promise<ReplayOutcome> {
  const { fromBatch, paths, rejects } = request;
  if ([fromBatch !== undefined, paths, rejects].filter(Boolean).length !== 1) {
    throw new SiltError('invalid', 'INVALID_REQUEST', 'Give one of fromBatch, paths and rejects');
  }
  return execution.source.replay(execution, request);
}

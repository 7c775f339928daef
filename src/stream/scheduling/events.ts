import type { BatchReport } from '../batch/step.js';
import type { Execution } from '../contracts/execution.js';
import type { Maintenance } from '../maintenance/maintenance.js';
import type { Trigger } from './trigger.js';

/** An execution, with the trigger and the maintenance that live as long as it does. */
export interface Running {
  execution: Execution;
  trigger: Trigger;
  maintenance: Maintenance;
}

export type PipelineEvent =
  /** The stream has recovered from storage. */
  | ({ type: 'opened' } & Running)
  /** A batch is being planned. Unless it fails, `committed` or `idle` follows. */
  | { type: 'triggered' }
  | { type: 'committed'; execution: Execution; report: BatchReport }
  /** The stream looked at its source and found nothing to do. */
  | { type: 'idle' }
  /** The execution is ending. This is the last moment at which its source can be asked anything. */
  | ({ type: 'closing' } & Running)
  /** The execution has failed, and a new one will be opened after the pause. */
  | { type: 'retrying'; error: unknown; pauseMs: number };

import { child } from '../../../storage/location.js';
import { NumberedFiles } from '../../../stream/checkpoint/numbered.js';
import type { StreamSetup } from '../../../stream/context.js';
import type { Counts, Read } from '../receipts/receipt.js';

const FORMAT_VERSION = 1;

export interface ReplayRequest {
  fromBatch?: number;
  paths?: string[];
  rejects?: boolean;
  dryRun?: boolean;
  force?: boolean;
}

/** One range to read again. */
export interface ReplayTask {
  path: string;
  generation: number;
  read: Omit<Read, keyof Counts>;
  /** What its earlier reads added to the file's receipt, and no longer counts. */
  replaces: Counts;
}

/** `replays/N.json`: a replay that was accepted. A stored format. */
export interface ReplayPlan {
  sequence: number;
  request: ReplayRequest;
  tasks: ReplayTask[];
  /** The table's version and a digest of the definition when it was accepted. */
  asOf?: { version: number; definition: string };
}

/** How far the batches have come with a plan. Part of the file source's position. */
export interface ReplayProgress {
  sequence: number;
  done: number;
  total: number;
}

export function replayPlans({ lake, places }: StreamSetup): NumberedFiles<ReplayPlan> {
  return new NumberedFiles(lake, child(places.checkpoint, 'replays'), FORMAT_VERSION);
}

export function tasksDone(plan: Pick<ReplayPlan, 'sequence'>, progress: ReplayProgress | undefined): number {
  return progress?.sequence === plan.sequence ? progress.done : 0;
}

/** The plan that has tasks left, if any. */
export async function unfinishedPlan(
  setup: StreamSetup,
  progress: ReplayProgress | undefined,
): Promise<ReplayPlan | undefined> {
  const plans = replayPlans(setup);
  const sequence = (await plans.sequences()).at(-1);
  if (sequence === undefined || (sequence === progress?.sequence && progress.done === progress.total)) return undefined;
  return plans.newest();
}

/** The tasks of the next batch. It holds one receipt for a path, so a path's ranges go in turn. */
export function nextTasks(
  { tasks }: ReplayPlan,
  done: number,
  limits: { maxFiles: number; maxBytes: number },
): ReplayTask[] {
  const paths = new Set<string>();
  let bytes = 0;
  for (const { path, read } of tasks.slice(done, done + limits.maxFiles)) {
    bytes += read.to - (read.from?.offset ?? 0);
    if (paths.has(path) || (paths.size > 0 && bytes > limits.maxBytes)) break;
    paths.add(path);
  }
  return tasks.slice(done, done + paths.size);
}

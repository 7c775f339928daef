import { child } from '../../../storage/location.js';
import { NumberedFiles } from '../../../stream/checkpoint/numbered.js';
import type { LocatedStream } from '../../../stream/context.js';
import type { ReplayRequest } from '../../../stream/contracts/stages.js';
import type { Counts } from '../../../stream/ledger-entry.js';
import type { ReplayProgress } from '../position.js';
import type { Read } from '../receipts/receipt.js';

const FORMAT_VERSION = 1;

/** One range to read again. */
export interface ReplayTask {
  path: string;
  generation: number;
  read: Omit<Read, keyof Counts>;
  /** The counts that earlier reads of the range added to the file's receipt. The replay subtracts them. */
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

export function replayPlans({ lake, locations }: LocatedStream): NumberedFiles<ReplayPlan> {
  return new NumberedFiles(lake, child(locations.checkpoint, 'replays'), FORMAT_VERSION);
}

export function tasksDone(plan: Pick<ReplayPlan, 'sequence'>, progress: ReplayProgress | undefined): number {
  return progress?.sequence === plan.sequence ? progress.done : 0;
}

/** The plan that has tasks left, if any. */
export async function unfinishedPlan(
  setup: LocatedStream,
  progress: ReplayProgress | undefined,
): Promise<ReplayPlan | undefined> {
  const plans = replayPlans(setup);
  const sequence = (await plans.sequences()).at(-1);
  if (sequence === undefined || (sequence === progress?.sequence && progress.done === progress.total)) return undefined;
  return plans.newest();
}

/** Returns the next batch's tasks. A batch has one receipt for each path, so it takes one range of each. */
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

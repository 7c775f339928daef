/** The threads that check large files, shared by all streams. They start at first need and end when idle. */
import { availableParallelism } from 'node:os';
import { Worker } from 'node:worker_threads';
import type { Checked, CheckRequest } from './check-file.js';

/** Checking is some seven times as fast as DuckDB's reading, so a few threads keep up with many of DuckDB's. */
const MAX_THREADS = Math.min(4, availableParallelism());
const IDLE_MS = 10_000;

interface Checker {
  worker: Worker;
  /** In the order of the requests. */
  waiting: ((checked: Checked | undefined) => void)[];
  idle?: NodeJS.Timeout;
}

const checkers = new Set<Checker>();

/** A check that was started before its file's turn. */
export interface EarlyCheck {
  request: CheckRequest;
  checked: Promise<Checked | undefined>;
}

/** The outcome of the early check if it answers this very request, and otherwise of a new one. */
export async function checkOnce(request: CheckRequest, early: EarlyCheck | undefined): Promise<Checked | undefined> {
  const { path, start, end, line } = early?.request ?? {};
  const isSame = path === request.path && start === request.start && end === request.end;
  return (isSame && line?.source === request.line.source ? await early?.checked : undefined) ?? checkFile(request);
}

/** Undefined if the file is not tidy or could not be checked. It never fails. */
export function checkFile(request: CheckRequest): Promise<Checked | undefined> {
  let [checker] = [...checkers].sort((a, b) => a.waiting.length - b.waiting.length);
  try {
    if (!checker || (checker.waiting.length > 0 && checkers.size < MAX_THREADS)) checker = start();
  } catch {
    return Promise.resolve(undefined);
  }
  clearTimeout(checker.idle);
  checker.worker.ref();
  checker.worker.postMessage(request);
  return new Promise((resolve) => checker.waiting.push(resolve));
}

function start(): Checker {
  const worker = new Worker(new URL('./check-file.js', import.meta.url), {
    execArgv: [],
    resourceLimits: { maxYoungGenerationSizeMb: 4 },
  });
  const checker: Checker = { worker, waiting: [] };
  const retire = (): void => {
    checkers.delete(checker);
    for (const resolve of checker.waiting.splice(0)) resolve(undefined);
    void worker.terminate();
  };
  worker.on('error', retire).on('exit', retire);
  worker.on('message', (checked: Checked | undefined) => {
    checker.waiting.shift()?.(checked);
    if (checker.waiting.length > 0) return;
    worker.unref();
    checker.idle = setTimeout(retire, IDLE_MS).unref();
  });
  checkers.add(checker);
  return checker;
}

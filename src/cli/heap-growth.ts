import { constants, PerformanceObserver } from 'node:perf_hooks';
import { getHeapStatistics, setFlagsFromString } from 'node:v8';

const LEAST_PERCENT = 50;
const MOST_PERCENT = 300;
/** Buffers count against the heap's room. With less than this, reading a backlog sets off one full collection after another. */
const LEAST_ROOM_BYTES = 56 * 2 ** 20;

/** How far a heap of this size may grow before the next full collection. */
export function growthPercent(liveBytes: number): number {
  const percent = Math.ceil((100 * LEAST_ROOM_BYTES) / liveBytes);
  return Math.min(Math.max(percent, LEAST_PERCENT), MOST_PERCENT);
}

/** On a large machine V8 lets a heap of any size grow to four times what is live. This allows that to a small one only. */
export function boundHeapGrowth(): void {
  const adjust = (): void => {
    setFlagsFromString(`--heap-growing-percent=${growthPercent(getHeapStatistics().used_heap_size)}`);
  };
  new PerformanceObserver((list) => {
    const kinds = list.getEntries().map((entry) => (entry as { detail?: { kind?: number } }).detail?.kind);
    if (kinds.includes(constants.NODE_PERFORMANCE_GC_MAJOR)) adjust();
  }).observe({ type: 'gc' });
  adjust();
}

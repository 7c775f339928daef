import { LRUCache } from 'lru-cache';
import type { Actions } from './actions.js';
import type { Snapshot } from './snapshot.js';

/** Beyond this many actions the oldest commits are forgotten, and read from storage if they are needed again. */
const MAX_ACTIONS = 4096;

/** This many commits from before the newest log checkpoint are kept, for readers that are slightly behind. */
const KEPT_BEHIND = 16;

interface RecentCommit {
  actions: Actions;
  snapshot: Snapshot;
}

/** Caches the last few commits, which conflict checks, streams and the next log checkpoint would otherwise reread. */
export class RecentCommits {
  private readonly commits = new LRUCache<number, RecentCommit>({
    maxSize: MAX_ACTIONS,
    sizeCalculation: ({ actions: { adds, removes, cdc } }) => 1 + adds.length + removes.length + cdc.length,
  });

  get(version: number): RecentCommit | undefined {
    // `peek` leaves the commits in the order of their versions, which `add` relies on.
    return this.commits.peek(version);
  }

  add(actions: Actions, snapshot: Snapshot, checkpointVersion: number): void {
    this.commits.set(snapshot.version, { actions, snapshot });
    const oldestVersion = (): number => this.commits.rkeys().next().value ?? Infinity;
    while (oldestVersion() <= checkpointVersion - KEPT_BEHIND) this.commits.pop();
  }

  clear(): void {
    this.commits.clear();
  }
}

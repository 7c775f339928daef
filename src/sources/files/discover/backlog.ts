import type { Clock } from '../../../core/time/clock.js';
import type { Entry, Location } from '../../../storage/store.js';
import type { SeenInput } from '../../../stream/ledger/keeper.js';
import { DEFAULT_SETTLE_MS, type Limits } from '../options.js';
import { sameSighting } from '../receipts/keys.js';

/** Listing pauses at this many queued files, and goes on as batches take them. */
export const MAX_QUEUED = 50_000;

/** Why a file is not queued. A change to the file always ends the wait. */
export interface Wait {
  state: SeenInput['state'];
  reason: string;
  untilMs?: number;
  /** Whether `drain` waits with it. */
  holdsDrain?: boolean;
}

/** A file with bytes that are not accounted for. */
export interface Item {
  readonly path: string;
  readonly location: Location;
  readonly firstSeenMs: number;
  /** Its place in the queue. */
  order: number;
  entry: Entry;
  /** When it was last seen to change, by this process's clock: a file's own time may be anything. */
  changedMs: number;
  hasChanged: boolean;
  /** The sighting that a mark waits for. Infinite while the file has a reason to wait. */
  owed: number;
  /** Its size as the latest mark saw it. */
  owedSize: number;
  /** The latest sighting. */
  seen: number;
  /** The bytes of it that the ledger accounts for, once that has been looked up. */
  offset: number;
  where: 'queued' | 'taken' | Wait;
  /** What has happened since it was taken. Whoever took it may have seen the file before that. */
  meanwhile?: { changed?: true; marked?: true };
  /** It changed while an engine read it by name. */
  volatile?: boolean;
  /** The generation of another path that it was seen to be a copy of, as it is now. */
  copyOf?: { path: string; generation: number };
}

/** The files that a source still has to look at: oldest first, or parked until something happens. */
export class Backlog {
  /** Counts sightings. */
  sequence = 0;
  private readonly items = new Map<string, Item>();
  private readonly parked = new Set<Item>();
  /** The next to take is last. */
  private queue: Item[] = [];
  private isSorted = true;
  private earliestMs = Infinity;
  private unreadBytes = 0;

  constructor(
    private readonly clock: Clock,
    private readonly latestFirst: boolean,
  ) {}

  get queued(): number {
    return this.queue.length;
  }

  /** When the first parked file wants another look. */
  get wakeAtMs(): number {
    return this.earliestMs;
  }

  get(path: string): Item | undefined {
    return this.items.get(path);
  }

  /** Notes a sighting, and says whether it was news. */
  offer(path: string, location: Location, entry: Entry): boolean {
    const seen = ++this.sequence;
    const known = this.items.get(path);
    if (known) {
      known.seen = seen;
      if (!this.observe(known, entry)) return false;
      if (typeof known.where === 'object') this.requeue(known);
      else if (known.where === 'taken') known.meanwhile = { ...known.meanwhile, changed: true };
      return true;
    }
    const now = this.clock.now();
    const item: Item = {
      path,
      location,
      firstSeenMs: now,
      order: 0,
      entry,
      changedMs: now,
      hasChanged: false,
      owed: seen,
      owedSize: entry.size,
      seen,
      offset: 0,
      where: 'taken',
    };
    this.items.set(path, item);
    this.unreadBytes += entry.size;
    this.requeue(item);
    return true;
  }

  /** Notes how a taken file looked when it was opened, unless a listing may have seen it later. */
  opened(item: Item, entry: Entry): void {
    if (!item.meanwhile?.changed) this.observe(item, entry);
    else if (sameSighting(item.entry, entry)) item.meanwhile = undefined;
  }

  /** Makes a mark of the files as they have been seen so far, and gives its last sighting. */
  mark(): number {
    for (const item of this.items.values()) {
      item.owedSize = item.entry.size;
      if (item.where === 'taken') item.meanwhile = { ...item.meanwhile, marked: true };
    }
    return this.sequence;
  }

  /** Lets the marks go that were made before the file was taken. Later ones wait for it as it is now. */
  release(item: Item): void {
    if (!item.meanwhile?.marked) this.owe(item);
  }

  setOffset(item: Item, offset: number): void {
    this.resize(item, () => (item.offset = offset));
  }

  /** Whether `take` would give anything. */
  hasDue(upTo = Infinity): boolean {
    this.wakeTimed();
    return this.queue.findLastIndex((item) => item.owed <= upTo) >= 0;
  }

  /** Each item that is taken must be removed, parked or queued again. */
  take(maxFiles: number, upTo = Infinity): Item[] {
    this.wakeTimed();
    if (!this.isSorted) this.queue.sort((a, b) => this.compare(b, a));
    this.isSorted = true;
    const [taken, later]: Item[][] = [[], []];
    while (taken.length < maxFiles && this.queue.length > 0) {
      const item = this.queue.pop() as Item;
      const isDue = item.owed <= upTo;
      (isDue ? taken : later).push(item);
      if (!isDue) continue;
      item.where = 'taken';
      item.meanwhile = undefined;
    }
    this.queue = later.length > 0 ? this.queue.concat(later.reverse()) : this.queue;
    return taken;
  }

  /** The files that will probably be taken next. */
  upcoming(maxFiles: number): Item[] {
    return this.queue.slice(-maxFiles).reverse();
  }

  requeue(item: Item): void {
    if (item.owed === Infinity) this.owe(item);
    this.parked.delete(item);
    item.where = 'queued';
    item.order = item.entry.modifiedMs;
    const next = this.queue.at(-1);
    if (next && this.compare(item, next) > 0) this.isSorted = false;
    this.queue.push(item);
  }

  /** A file that has changed since it was taken is queued instead, as no listing will find that change again. */
  park(item: Item, wait: Wait): void {
    if (item.meanwhile?.changed) {
      if (!wait.holdsDrain) this.release(item);
      return this.requeue(item);
    }
    item.where = wait;
    if (!wait.holdsDrain) item.owed = Infinity;
    this.parked.add(item);
    this.earliestMs = Math.min(this.earliestMs, wait.untilMs ?? Infinity);
  }

  /** Says whether it did: a file that has changed since it was taken is queued instead. */
  remove(item: Item): boolean {
    if (item.meanwhile?.changed) {
      this.release(item);
      this.requeue(item);
      return false;
    }
    this.items.delete(item.path);
    this.unreadBytes -= unread(item);
    return true;
  }

  /** Gives the parked files for which `test` holds another look. */
  wake(test: (item: Item, wait: Wait) => boolean): void {
    for (const item of this.parked) if (test(item, item.where as Wait)) this.requeue(item);
  }

  owes(upTo: number): boolean {
    for (const item of this.items.values()) if (item.owed <= upTo) return true;
    return false;
  }

  /** Files that are ignored or have failed are no backlog: nothing will come of them by itself. */
  totals(): { backlogFiles: number; backlogBytes: number } {
    let [backlogFiles, backlogBytes] = [this.items.size, this.unreadBytes];
    for (const item of this.parked) {
      if ((item.where as Wait).state === 'waiting') continue;
      backlogFiles--;
      backlogBytes -= unread(item);
    }
    return { backlogFiles, backlogBytes };
  }

  waitingSinceMs(): number | undefined {
    for (const { where, firstSeenMs } of this.items.values()) {
      if (typeof where === 'string' || where.state === 'waiting') return firstSeenMs;
    }
    return undefined;
  }

  sightings(): SeenInput[] {
    return [...this.items.values()].map(({ path, entry: { size }, where }) =>
      typeof where === 'string'
        ? { path, size, state: 'waiting', reason: 'It is queued for a batch' }
        : { path, size, state: where.state, reason: where.reason },
    );
  }

  /** Notes how a file looks now, and says whether it has changed. */
  private observe(item: Item, entry: Entry): boolean {
    if (sameSighting(item.entry, entry)) return false;
    this.resize(item, () => (item.entry = entry));
    item.changedMs = this.clock.now();
    item.hasChanged = true;
    item.copyOf = undefined;
    return true;
  }

  private owe(item: Item): void {
    item.owed = ++this.sequence;
    item.owedSize = item.entry.size;
  }

  private wakeTimed(): void {
    const now = this.clock.now();
    if (now < this.earliestMs) return;
    this.earliestMs = Infinity;
    this.wake((_, { untilMs = Infinity }) => {
      if (untilMs > now) this.earliestMs = Math.min(this.earliestMs, untilMs);
      return untilMs <= now;
    });
  }

  private resize(item: Item, change: () => void): void {
    this.unreadBytes -= unread(item);
    change();
    this.unreadBytes += unread(item);
  }

  private compare(a: Item, b: Item): number {
    return (a.order - b.order || (a.path < b.path ? -1 : 1)) * (this.latestFirst ? -1 : 1);
  }
}

export function unread({ entry, offset }: Item): number {
  return Math.max(0, entry.size - offset);
}

/** `settleTime: never` is about line ends. Which file this is must still be decided some time. */
export function quietUntil({ limits: { settleMs } }: { limits: Pick<Limits, 'settleMs'> }, item: Item): number {
  return item.changedMs + (settleMs === Infinity ? DEFAULT_SETTLE_MS : settleMs);
}

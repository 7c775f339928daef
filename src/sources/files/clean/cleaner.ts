/**
 * `cleanSource`. A file that is ingested and quiet is renamed to a hidden name, checked against its receipt, recorded
 * as ended in a batch, and only then deleted or archived. After a crash the hidden name says where to go on.
 * A file that turns out to have been written to goes back into the source.
 */
import { randomUUID } from 'node:crypto';
import { mapLimit } from '../../../core/async.js';
import { isKind, messageOf, SiltError } from '../../../core/errors.js';
import type { Job } from '../../../engine/job.js';
import { child, nameOf, parentOf } from '../../../storage/location.js';
import type { Entry, Location, Store } from '../../../storage/store.js';
import { isHidden } from '../../../stream/file-names.js';
import { Content } from '../content.js';
import { cleaningName, lateName, parseCleaningName, withSuffix } from '../names.js';
import { type FileSetup, limitsOf } from '../options.js';
import type { SourcePaths } from '../paths.js';
import type { FileLedger } from '../receipts/file-ledger.js';
import { sameSighting } from '../receipts/keys.js';
import type { Receipt } from '../receipts/receipt.js';
import { afterRest, appendRest, firstLine, JOINED, lacksRest, linkIfFree } from './late-lines.js';

const CONCURRENCY = 8;
const FILES_PER_BATCH = 1000;
const MAX_WAITING = 200_000;
/** The quiet time under `settleTime: never`. */
const LONG_QUIET_MS = 60_000;
/** Files that fall due about together are cleaned together, since each round takes a commit. */
const GATHER_MS = 250;
const RETRY_MS = 60_000;
const TABLE_FILE = /\.parquet$/;

type TablesAround = Map<Location, Promise<Location | undefined>>;

interface Candidate {
  location: Location;
  entry: Entry;
  dueMs: number;
  /** The sighting that a mark waits for. */
  owed: number;
}

interface Hidden {
  path: string;
  generation: number;
  location: Location;
  /** Set while its writer may yet finish its last line: how it looked, and when that will have lasted long enough. */
  quiet?: { look: string; atMs: number };
}

export class Cleaner {
  notice: string | undefined;
  /** In the order in which they fall due. */
  private readonly waiting = new Map<string, Candidate>();
  private readonly hidden = new Map<Location, Hidden>();
  /** Files that are left alone, and until when. */
  private readonly spared = new Map<Location, number>();
  private readonly store: Store;
  private readonly quietMs: number;

  constructor(
    private readonly setup: FileSetup,
    private readonly paths: SourcePaths,
    private readonly ledger: FileLedger,
  ) {
    const { settleMs } = limitsOf(setup.definition);
    this.store = setup.lake.store;
    this.quietMs = settleMs === Infinity ? LONG_QUIET_MS : settleMs;
  }

  /** When `collect` will have something. */
  get wakeAtMs(): number {
    const [first] = this.waiting.values();
    let atMs = (first?.dueMs ?? Infinity) + Math.min(GATHER_MS, this.quietMs);
    for (const { quiet } of this.hidden.values()) atMs = Math.min(atMs, quiet?.atMs ?? 0);
    return atMs;
  }

  owes(upTo: number): boolean {
    for (const { owed } of this.waiting.values()) if (owed <= upTo) return true;
    return this.hidden.size > 0;
  }

  /** Notes a file that the ledger has no more to do with. */
  consider(path: string, location: Location, entry: Entry, { owed } = { owed: 0 }): void {
    const present = this.waiting.get(path);
    if ((present && sameSighting(present.entry, entry)) || this.isSpared(location)) return;
    this.waiting.delete(path);
    if (this.waiting.size >= MAX_WAITING) return;
    this.waiting.set(path, { location, entry, owed, dueMs: this.setup.clock.now() + this.quietMs });
  }

  /** Takes up a hidden file that an earlier run left, and says whether it was one. */
  adopt(folder: Location, { name, kind }: Pick<Entry, 'name' | 'kind'>): boolean {
    const was = kind === 'file' ? parseCleaningName(name) : undefined;
    const location = child(folder, name);
    if (was && !this.hidden.has(location) && !this.isSpared(location)) {
      this.hidden.set(location, {
        path: this.paths.show(child(folder, was.name)),
        generation: was.generation,
        location,
      });
    }
    return was !== undefined;
  }

  /** Whether a generation has left its path although its receipt does not say so yet. */
  async isCleaning({ generation }: Receipt, location: Location): Promise<boolean> {
    const entry = await this.hiddenFile(location, generation);
    return entry !== undefined && this.adopt(parentOf(location), entry);
  }

  /** Hides the files that are due, and gives the receipts that end them. The paths in `taken` are left for later. */
  async collect(job: Job, taken: ReadonlySet<string>): Promise<{ receipts: Receipt[]; landed(): Promise<void> }> {
    if (this.wakeAtMs <= this.setup.clock.now()) await this.hideDue(job, taken);
    const files: [Hidden, Receipt | undefined][] = [];
    for (const file of [...this.hidden.values()].filter(({ path }) => !taken.has(path))) {
      files.push([file, await this.ledger.generation(job, file.path, file.generation)]);
    }
    const ending: [Hidden, Receipt][] = [];
    const changed: [Hidden, Receipt | undefined][] = [];
    await mapLimit(files, CONCURRENCY, ([file, receipt]) =>
      this.trying(file.location, async () => {
        if (receipt?.ended === 'cleaned') return this.dispose(file, receipt);
        if (!(await this.finishMove(file))) return;
        if (!receipt || !(await this.isRead(file, receipt))) return void changed.push([file, receipt]);
        ending.push([file, { ...receipt, ended: 'cleaned', ...(await this.fateOf(file)) }]);
      }),
    );
    const following: Receipt[] = [];
    for (const [file, receipt] of changed) {
      await this.trying(file.location, async () => void following.push(...(await this.giveBack(job, file, receipt))));
    }
    return {
      receipts: [...ending.map(([, receipt]) => receipt), ...following],
      landed: async () => {
        await mapLimit(ending, CONCURRENCY, ([file, ended]) =>
          this.trying(file.location, () => this.dispose(file, ended)),
        );
      },
    };
  }

  private async hideDue(job: Job, taken: ReadonlySet<string>): Promise<void> {
    const { store, ledger } = this;
    const now = this.setup.clock.now();
    const due: [string, Candidate][] = [];
    for (const [path, candidate] of this.waiting) {
      if (candidate.dueMs > now || due.length === FILES_PER_BATCH) break;
      this.waiting.delete(path);
      if (!taken.has(path)) due.push([path, candidate]);
    }
    const known = await ledger.lookup(
      job,
      due.map(([path]) => path),
    );
    const tables: TablesAround = new Map();
    await mapLimit(due, CONCURRENCY, ([path, { location, entry }]) =>
      this.trying(location, async () => {
        const receipt = known.get(path)?.at(-1);
        if (receipt?.passedOver) return void this.spared.set(location, Infinity);
        const present = await store.stat(location, { filesOnly: true });
        if (!receipt || !present || !sameSighting(present, entry) || ledger.standing(path, present) !== 'unchanged')
          return;
        const table = TABLE_FILE.test(location) ? await this.tableAround(parentOf(location), tables) : undefined;
        if (table) {
          const { display } = this.setup.lake;
          this.notice = `cleanSource: ${path} stays, since it belongs to the table ${display(table)}`;
          return void this.spared.set(location, Infinity);
        }
        // The file before it may still need its first line.
        const follows = present.inode !== undefined && receipt.generation > 0;
        if (follows && (await this.hiddenFile(location, receipt.generation - 1))) return;
        const name = cleaningName(nameOf(location), receipt.generation);
        if (await store.stat(child(parentOf(location), name), { filesOnly: true })) return;
        await store.move(location, child(parentOf(location), name));
        this.adopt(parentOf(location), { name, kind: 'file' });
      }),
    );
  }

  private hiddenFile(location: Location, generation: number): Promise<Entry | undefined> {
    const hidden = child(parentOf(location), cleaningName(nameOf(location), generation));
    return this.store.stat(hidden, { filesOnly: true }).catch(unlessNameTooLong);
  }

  /** The table whose data files may lie in this folder. */
  private tableAround(folder: Location, known: TablesAround): Promise<Location | undefined> {
    const find = async (): Promise<Location | undefined> => {
      try {
        if (await this.store.stat(child(folder, '_delta_log'))) return folder;
      } catch (error) {
        // The lake ends here, or the right to read does.
        if (isKind(error, 'forbidden')) return undefined;
        throw error;
      }
      const name = nameOf(folder);
      const isTop = parentOf(folder) === folder || (isHidden(name) && !name.includes('='));
      return isTop ? undefined : this.tableAround(parentOf(folder), known);
    };
    if (!known.has(folder)) known.set(folder, find());
    return known.get(folder) as Promise<Location | undefined>;
  }

  /**
   * A move that was cut short leaves a file under both names, and the visible one would be read again as new.
   * Says whether the file is hidden now.
   */
  private async finishMove(file: Hidden): Promise<boolean> {
    const { store } = this;
    const visible = await store.stat(ownName(file), { filesOnly: true });
    const hidden = visible && (await Content.open(store, file.location));
    if (!visible || !hidden || visible.inode !== hidden.entry.inode) return true;
    const isCopy = visible.inode === undefined;
    // An object that is newer than the copy is another upload, even if its bytes are the same.
    if (isCopy && (visible.size !== hidden.size || visible.modifiedMs > hidden.entry.modifiedMs)) return true;
    const original = await Content.open(store, ownName(file));
    if (!(await original?.startsWith(await hidden.fingerprint(hidden.size)))) return true;
    if (isCopy) {
      await store.move(ownName(file), file.location);
      return true;
    }
    await store.delete(file.location);
    this.hidden.delete(file.location);
    return false;
  }

  /** Whether the hidden file holds no byte that was not read. */
  private async isRead(file: Hidden, { state, ended, fingerprint }: Receipt): Promise<boolean> {
    const content = await Content.open(this.store, file.location);
    if (!content || state !== 'ingested' || ended === 'rotated' || fingerprint?.length !== content.size) return false;
    return content.startsWith(fingerprint);
  }

  /**
   * Returns a file to its own name if that is free. If its writer has gone on there with the rest of a line, one batch
   * records that the new file is read from its second line, and only then is its first line added to the hidden file.
   */
  private async giveBack(job: Job, file: Hidden, receipt: Receipt | undefined): Promise<Receipt[]> {
    const { store, ledger } = this;
    const content = await Content.open(store, file.location);
    if (receipt && !receipt.ended && content?.entry.inode !== undefined) {
      const next = await ledger.generation(job, file.path, file.generation + 1);
      // Another daemon may have made the link.
      if (!next) await linkIfFree(file.location, ownName(file));
      if (!(await this.finishMove(file))) return [];
      const sequel = (await lacksRest(content, receipt)) ? await Content.open(store, ownName(file)) : undefined;
      const rest = sequel && (await firstLine(sequel));
      if (sequel && rest && next) {
        const [{ reason, fingerprint }] = await ledger.history(job, next);
        if (reason === JOINED && fingerprint && (await sequel.startsWith(fingerprint))) await appendRest(content, rest);
      } else if (sequel && rest && !(await startsWithLine(content, rest))) {
        if (!this.hasRested(file, `${content.size} ${rest.length || sequel.size}`)) return [];
        if (rest.length > 0) return [await afterRest(receipt, sequel, rest)];
      }
    }
    await this.renameAsLate(file);
    return [];
  }

  /** Whether a hidden file has looked the same for the quiet time. Until then, a writer may still hold it open. */
  private hasRested(file: Hidden, look: string): boolean {
    const now = this.setup.clock.now();
    if (file.quiet?.look !== look) file.quiet = { look, atMs: now + this.quietMs };
    return file.quiet.atMs <= now;
  }

  private async renameAsLate({ path, location }: Hidden): Promise<void> {
    this.hidden.delete(location);
    await this.store.move(location, child(parentOf(location), lateName(nameOf(path))));
  }

  private async fateOf({ path, generation }: Hidden): Promise<Pick<Receipt, 'reason' | 'movedTo'>> {
    const { lake, places, definition } = this.setup;
    if (definition.source.cleanSource !== 'archive' || !places.archive) return { reason: 'Deleted by cleanSource' };
    const usual = child(places.archive, this.paths.relative(path) || nameOf(path));
    const suffixed = (suffix: string): Location => child(parentOf(usual), withSuffix(nameOf(usual), `.${suffix}`));
    let location = generation === 0 ? usual : suffixed(`${generation}`);
    if (await this.store.stat(location)) location = suffixed(randomUUID().slice(0, 8));
    return { reason: `Archived as ${lake.display(location)}`, movedTo: lake.display(location) };
  }

  private async dispose(file: Hidden, receipt: Receipt): Promise<void> {
    if (!(await this.isRead(file, receipt))) return this.renameAsLate(file);
    if (receipt.movedTo) await this.store.move(file.location, await this.setup.lake.resolve(receipt.movedTo));
    else await this.store.delete(file.location);
    this.hidden.delete(file.location);
    this.notice = undefined;
  }

  /** A file that cannot be cleaned, as on a share that is read-only, must not stop the stream. */
  private async trying(location: Location, task: () => Promise<void>): Promise<void> {
    try {
      await task();
    } catch (error) {
      if (!(error instanceof SiltError)) throw error;
      this.hidden.delete(location);
      if (isKind(error, 'not-found')) return;
      this.notice = `cleanSource: ${this.setup.lake.scrub(messageOf(error))}`;
      this.spared.set(location, this.setup.clock.now() + RETRY_MS);
    }
  }

  private isSpared(location: Location): boolean {
    if ((this.spared.get(location) ?? 0) > this.setup.clock.now()) return true;
    this.spared.delete(location);
    return false;
  }
}

function ownName({ path, location }: Hidden): Location {
  return child(parentOf(location), nameOf(path));
}

/** A file that starts as the one before it did was written anew, and continues nothing. */
async function startsWithLine(content: Content, line: Buffer): Promise<boolean> {
  return line.length > 0 && line.equals(await content.read(0, line.length));
}

function unlessNameTooLong(error: unknown): undefined {
  if (isKind(error, 'invalid')) return undefined;
  throw error;
}

import { mapLimit, TimeSlice } from '../../core/async.js';
import type { Row } from '../../core/values.js';
import type { Job } from '../../engine/job.js';
import { readStoredParquet } from '../../parquet/files.js';
import { sql, text, type DuckSql, type Relation } from '../../relation/relation.js';
import type { Lake } from '../../storage/lake.js';
import { child } from '../../storage/location.js';
import type { Entry, Location } from '../../storage/store.js';
import { NumberedFiles } from '../checkpoint/numbered.js';
import type { BatchRecord } from '../checkpoint/record.js';
import { hash53, identityKeys, signature } from '../../sources/files/receipts/keys.js';
import type { Receipt } from '../../sources/files/receipts/receipt.js';
import { RecentBatches, withReceipt, type LandedBatch } from '../../sources/files/receipts/recent.js';
import {
  filtered,
  NEWEST_OF_GENERATION,
  parseReceipt,
  RECEIPT_ROWS,
  receiptJson,
  receiptRow,
  REJECT_ROWS,
  rejectRow,
} from '../../sources/files/receipts/rows.js';
import { SegmentFiles, type Segment, type SegmentInfo } from './segments.js';

const FORMAT_VERSION = 1;
const MAX_CACHED_PATHS = 10_000;
const CHUNK_ROWS = 1000;

/** `ledger/N.json`: the segments that stand in for the offsets up to `through`. A stored format. */
export interface Manifest {
  sequence: number;
  through: number;
  /** Oldest first. */
  segments: SegmentInfo[];
  /** When retention was last applied, and the file that lists the inputs which were missing then. */
  expiredAtMs?: number;
  missing?: string;
}

/**
 * Every receipt and reject of a stream: Parquet segments, and in memory the batches since. Whichever holds a path
 * last also holds its newest generation, so a look-up reads one place.
 */
export class Ledger {
  readonly files: SegmentFiles;
  readonly manifests: NumberedFiles<Manifest>;
  manifest: Manifest = { sequence: 0, through: -1, segments: [] };
  segments: readonly Segment[] = [];
  recent = new RecentBatches();
  /** Jobs that may be reading files which a later manifest has dropped. */
  readers = 0;
  private readonly cache = new Map<string, Receipt[]>();

  /** An empty one; see `open`. */
  constructor(
    private readonly lake: Lake,
    readonly checkpoint: Location,
  ) {
    this.files = new SegmentFiles(lake, child(checkpoint, 'ledger'));
    this.manifests = new NumberedFiles(lake, this.files.folder, FORMAT_VERSION);
  }

  static async open(lake: Lake, checkpoint: Location): Promise<Ledger> {
    const ledger = new Ledger(lake, checkpoint);
    ledger.manifest = (await ledger.manifests.newest()) ?? ledger.manifest;
    ledger.segments = await mapLimit(ledger.manifest.segments, 8, (info) => ledger.files.open(info));
    return ledger;
  }

  /** False once another daemon has folded batches that this ledger has not seen. */
  async isCurrent(): Promise<boolean> {
    if (((await this.manifests.sequences()).at(-1) ?? 0) === this.manifest.sequence) return true;
    const through = (await this.manifests.newest())?.through ?? -1;
    return through <= (this.recent.batches.at(-1)?.batchId ?? this.manifest.through);
  }

  /** Takes in a batch that has landed as `version`. */
  add({ batchId, timeMs, receipts, rejects }: BatchRecord, version: number | undefined): void {
    for (const receipt of receipts) receipt.version = version;
    this.recent.add({ batchId, timeMs, receipts, rejects });
  }

  /** Moves on to a manifest that has been published. */
  adopt(manifest: Manifest, segments: readonly Segment[]): void {
    const recent = new RecentBatches();
    for (const batch of this.recent.batches) if (batch.batchId > manifest.through) recent.add(batch);
    [this.manifest, this.segments, this.recent] = [manifest, segments, recent];
    this.cache.clear();
  }

  /** Whether a file needs a closer look, from memory alone. */
  standing(path: string, entry: Entry): 'unknown' | 'unchanged' | 'changed' {
    const isUnchanged = this.recent.isUnchanged(path, entry);
    if (isUnchanged !== undefined) return isUnchanged ? 'unchanged' : 'changed';
    const known = this.foldedSignature(path);
    return known === undefined ? 'unknown' : known === signature(path, entry) ? 'unchanged' : 'changed';
  }

  mayKnow(path: string): boolean {
    return this.recent.byPath.has(path) || this.foldedSignature(path) !== undefined;
  }

  mayKnowIdentity(entry: Entry): boolean {
    if (this.recent.byIdentity(entry).length > 0) return true;
    return this.segments.length > 0 && identityKeys(entry).some((key) => this.holder(key) !== undefined);
  }

  /** Remembers, until the next start, that a file was only touched. */
  confirm(path: string, entry: Entry): void {
    if (this.recent.byPath.has(path)) this.recent.touched.set(path, entry);
    else this.holder(hash53(path))?.index.amend(hash53(path), signature(path, entry));
  }

  /** The newest generations of each known path, oldest first. */
  async lookup(job: Job, paths: readonly string[]): Promise<Map<string, Receipt[]>> {
    const found = new Map<string, Receipt[]>();
    let wanted: string[] = [];
    for (const path of paths) {
      const known = this.recent.byPath.get(path) ?? this.cache.get(path);
      if (known) found.set(path, known);
      else wanted.push(path);
    }
    const { segments } = this;
    for (let i = segments.length - 1; i >= 0 && wanted.length > 0; i--) {
      const here = wanted.filter((path) => segments[i].index.get(hash53(path)) !== undefined).map(text);
      if (here.length === 0) continue;
      for (const receipt of await this.search(
        job,
        [segments[i]],
        sql`WHERE path IN (${here}) ${NEWEST_OF_GENERATION}`,
      )) {
        found.set(receipt.path, withReceipt(found.get(receipt.path) ?? [], receipt));
      }
      if (this.cache.size > MAX_CACHED_PATHS) this.cache.clear();
      for (const path of segments === this.segments ? wanted : []) {
        const generations = found.get(path);
        if (generations) this.cache.set(path, generations);
      }
      wanted = wanted.filter((path) => !found.has(path));
    }
    return found;
  }

  /** The newest receipt of one generation, however old. */
  async generation(job: Job, path: string, generation: number): Promise<Receipt | undefined> {
    const isIt = (receipt: Receipt): boolean => receipt.path === path && receipt.generation === generation;
    const found =
      (await this.lookup(job, [path])).get(path)?.find(isIt) ??
      this.recent.batches.findLast(({ receipts }) => receipts.some(isIt))?.receipts.find(isIt);
    if (found) return found;
    const clause = sql`WHERE path = ${text(path)} AND generation = ${generation} ${NEWEST_OF_GENERATION}`;
    return (await this.search(job, this.segments, clause))[0];
  }

  /** All receipts of one generation, oldest first. */
  async history(job: Job, { path, generation }: Receipt): Promise<Receipt[]> {
    const recent = this.recent.batches
      .flatMap(({ receipts }) => receipts)
      .filter((receipt) => receipt.path === path && receipt.generation === generation);
    const clause = sql`WHERE path = ${text(path)} AND generation = ${generation} ORDER BY batch_id`;
    return [...(await this.search(job, this.segments, clause)), ...recent];
  }

  /** The generations that these files may have been read as before they were renamed, by identity key. */
  async byIdentity(job: Job, entries: readonly Entry[]): Promise<Map<number, Receipt[]>> {
    const keys = entries.flatMap(identityKeys);
    const { segments, recent } = this;
    const candidates = entries.flatMap((entry) => recent.byIdentity(entry));
    const folded = keys.filter((key) => segments.some(({ index }) => index.get(key) !== undefined));
    const holders = segments.filter(({ index }) => folded.some((key) => index.get(key) !== undefined));
    const list = folded.map((key) => sql`${key}::DOUBLE`);
    const clause = sql`WHERE inode_key IN (${list}) OR inode_time_key IN (${list}) ${NEWEST_OF_GENERATION}`;
    candidates.push(...(await this.search(job, holders, clause)));
    // In one query, so that those below come from the cache.
    await this.lookup(job, [...new Set(candidates.map(({ path }) => path))]);
    const found = new Map<number, Receipt[]>();
    for (const candidate of candidates) {
      const newest = (await this.generation(job, candidate.path, candidate.generation)) ?? candidate;
      for (const key of identityKeys(candidate)) found.set(key, [...(found.get(key) ?? []), newest]);
    }
    return found;
  }

  /** All of the ledger as of now, under RECEIPT_ROWS and REJECT_ROWS. `extra` receipts are added to it. */
  async rows(
    job: Job,
    extra: readonly Receipt[] = [],
  ): Promise<{ receipts: Relation; rejects: () => Promise<Relation> }> {
    this.hold(job);
    const [segments, batches] = [this.segments, [...this.recent.batches]];
    const recent = await this.receiptsOf(job, [...batches, { receipts: extra }]);
    return {
      receipts: await job.union(RECEIPT_ROWS, [await this.files.receipts(job, segments), recent]),
      rejects: async () =>
        job.union(REJECT_ROWS, [await this.files.rejects(job, segments), await this.rejectsOf(job, batches)]),
    };
  }

  receiptsOf(job: Job, batches: readonly { receipts: readonly Receipt[] }[]): Promise<Relation> {
    return job.load(RECEIPT_ROWS, inChunks(batches.flatMap((batch) => batch.receipts)));
  }

  async rejectsOf(job: Job, batches: readonly LandedBatch[]): Promise<Relation> {
    const rows = batches.flatMap((batch) => {
      const first = batch.rejects.count - batch.rejects.inline.length;
      return batch.rejects.inline.map((reject, i) => rejectRow(batch, first + i, reject));
    });
    const files = batches
      .flatMap((batch) => batch.rejects.files)
      .map((name) => child(this.checkpoint, 'rejects', name));
    const stored = files.length > 0 ? [await readStoredParquet(job, this.lake.store, files, REJECT_ROWS)] : [];
    return job.union(REJECT_ROWS, [{ schema: REJECT_ROWS, rows }, ...stored]);
  }

  private async search(job: Job, segments: readonly Segment[], clause: DuckSql): Promise<Receipt[]> {
    if (segments.length === 0) return [];
    this.hold(job);
    const rows = filtered(await this.files.receipts(job, segments), clause);
    return (await job.collect(receiptJson(rows))).map(parseReceipt);
  }

  private hold(job: Job): void {
    this.readers++;
    job.defer(() => void this.readers--);
  }

  private foldedSignature(path: string): number | undefined {
    if (this.segments.length === 0) return undefined;
    const key = hash53(path);
    return this.holder(key)?.index.get(key);
  }

  private holder(key: number): Segment | undefined {
    return this.segments.findLast(({ index }) => index.get(key) !== undefined);
  }
}

async function* inChunks(receipts: readonly Receipt[]): AsyncIterable<Row[]> {
  const slice = new TimeSlice();
  for (let start = 0; start < receipts.length; start += CHUNK_ROWS) {
    yield receipts.slice(start, start + CHUNK_ROWS).map(receiptRow);
    if (slice.over()) await slice.next();
  }
}

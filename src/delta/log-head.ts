import { readIfExists } from '../storage/helpers.js';
import type { Location } from '../storage/store.js';
import type { Actions } from './actions.js';
import { RecentCommits } from './recent-commits.js';
import { replayLatest, type KnownCheckpoint, type LogReader } from './replay.js';
import { Snapshot } from './snapshot.js';

/** This many bytes identify a commit file: they hold its time and the id of its transaction, table or first file. */
const FINGERPRINT_BYTES = 2048;

/** After this many commits have been read one by one, it is quicker to list the log and read in parallel. */
const MAX_CATCH_UP_COMMITS = 200;

/**
 * Holds the newest snapshot that this process knows. A missing next commit does not prove that the snapshot is current,
 * because the table may have been deleted, replaced or cleaned past it. So the head also keeps an anchor: the first
 * bytes of the snapshot's own commit file. Calls that change the head must not overlap.
 */
export class LogHead {
  snapshot: Snapshot | undefined;
  /** The newest log checkpoint that this process has read or written. */
  checkpoint: KnownCheckpoint | undefined;
  /** The number of file actions that this process has seen committed since `checkpoint`. */
  changesSinceCheckpoint = 0;
  readonly recent = new RecentCommits();
  private anchor: { location: Location; start: Buffer } | undefined;

  constructor(private readonly reader: LogReader) {}

  /** Catches up with the log. If nothing has changed, that costs two small reads. */
  async refresh(): Promise<void> {
    const { folder } = this.reader;
    for (let count = 0; this.snapshot && count < MAX_CATCH_UP_COMMITS; count++) {
      const version = this.snapshot.version + 1;
      // The anchor is checked after the read. Cleanup deletes the oldest files first, so if the anchor is still there,
      // a missing next commit was never written.
      const bytes = await readIfExists(folder.store, folder.commitLocation(version));
      if ((count === 0 || !bytes) && !(await this.isAnchored())) break;
      if (!bytes) return;
      this.advance(folder.parseCommit(version, bytes), bytes);
    }
    await this.reload();
  }

  /** Returns true if the snapshot's own commit is still in the log, unchanged. */
  async isAnchored(): Promise<boolean> {
    const { anchor } = this;
    return anchor !== undefined && (await this.startOf(anchor.location))?.equals(anchor.start) === true;
  }

  /** Applies the next commit, whose file holds `bytes`. */
  advance(actions: Actions, bytes: Buffer): Snapshot {
    const { folder } = this.reader;
    const location = folder.commitLocation((this.snapshot?.version ?? -1) + 1);
    const snapshot = this.snapshot?.next(actions) ?? Snapshot.start(0, actions, folder.display(location));
    this.snapshot = snapshot;
    this.anchor = { location, start: Buffer.from(bytes.subarray(0, FINGERPRINT_BYTES)) };
    this.changesSinceCheckpoint += actions.adds.length + actions.removes.length;
    this.recent.add(actions, snapshot, this.checkpoint?.version ?? -1);
    return snapshot;
  }

  async reload(): Promise<void> {
    this.anchor = undefined;
    const loaded = await replayLatest(this.reader);
    const candidates = loaded ? [this.reader.folder.commitLocation(loaded.snapshot.version)] : [];
    // Every commit up to and including a log checkpoint may have been deleted. The log checkpoint is then the anchor.
    if (loaded?.checkpoint?.version === loaded?.snapshot.version) candidates.push(...(loaded?.checkpoint?.files ?? []));
    for (const location of candidates) {
      const start = await this.startOf(location);
      if (!start) continue;
      this.anchor = { location, start: Buffer.from(start) };
      break;
    }
    this.recent.clear();
    this.snapshot = loaded?.snapshot;
    this.checkpoint = loaded?.checkpoint;
    this.changesSinceCheckpoint = 0;
  }

  private startOf(location: Location): Promise<Buffer | undefined> {
    return readIfExists(this.reader.folder.store, location, { end: FINGERPRINT_BYTES });
  }
}

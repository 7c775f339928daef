import { FSWatcher } from 'chokidar';
import type { Logger } from '../../core/logger.js';
import type { Entry, Location } from '../../storage/store.js';

/** Each takes one of the user's inotify watches, of which some systems grant only 8,192. */
const MAX_WATCHED = 1024;

/** Left to itself, chokidar lists a folder at the start and after each event. Silt's own listing is paced. */
class FolderWatcher extends FSWatcher {
  override createScanStream(): undefined {
    return undefined;
  }
}

interface Watch {
  watcher: FolderWatcher;
  inode: string | undefined;
  activeMs: number;
  /** Ends the wait for it. A watcher that is closed before it is ready never says so. */
  ready(): void;
}

/** File events for the folders that were active most lately. An event is only a hint, and any may be lost. */
export class Watcher {
  private readonly watches = new Map<Location, Watch>();
  private hasWarned = false;

  /** `name` is undefined when anything in the folder may have changed. */
  constructor(
    private readonly onEvent: (folder: Location, name: string | undefined) => void,
    private readonly logger: Logger,
  ) {}

  /** Resolves once events flow, so that a listing made afterwards leaves no gap. */
  async watch(folder: Location, { inode, modifiedMs }: Entry): Promise<void> {
    const present = this.watches.get(folder);
    if (present) present.activeMs = modifiedMs;
    if (present && present.inode === inode) return;
    if (present) this.drop(folder);
    else if (!this.makeRoom(modifiedMs)) return;
    const watcher = new FolderWatcher({ depth: 0, followSymlinks: false, ignored: (path) => path !== folder });
    const watch: Watch = { watcher, inode, activeMs: modifiedMs, ready: () => undefined };
    this.watches.set(folder, watch);
    watcher.on('raw', (_, name) => {
      watch.activeMs = Date.now();
      this.onEvent(folder, name || undefined);
    });
    await new Promise<void>((resolve) => {
      watch.ready = resolve;
      watcher.once('ready', resolve).on('error', (err) => {
        if (!this.hasWarned) this.logger.warn({ err }, 'A folder cannot be watched; listing will find its files');
        this.hasWarned = true;
        resolve();
      });
      watcher.add(folder);
    });
  }

  drop(folder: Location): void {
    const watch = this.watches.get(folder);
    watch?.ready();
    void watch?.watcher.close();
    this.watches.delete(folder);
  }

  close(): void {
    for (const folder of this.watches.keys()) this.drop(folder);
  }

  private makeRoom(activeMs: number): boolean {
    if (this.watches.size < MAX_WATCHED) return true;
    let idlest: Location | undefined;
    let idlestMs = activeMs;
    for (const [folder, watch] of this.watches)
      if (watch.activeMs < idlestMs) [idlest, idlestMs] = [folder, watch.activeMs];
    if (idlest !== undefined) this.drop(idlest);
    return idlest !== undefined;
  }
}

/**
 * File events for the folders of a source. An event is only a hint to look at a path, and any event may be lost.
 *
 * chokidar gives the same checked events on every platform, but it inspects and remembers each entry of a folder, and
 * lists the folder again when an entry vanishes before it was seen. A source can hold a million files, so chokidar gets
 * a bounded share of them. Folders beyond that share use `fs.watch`, whose cost does not depend on their size.
 */
import fs from 'node:fs';
import { basename } from 'node:path';
import chokidar from 'chokidar';
import { codeOf } from '../../../core/errors.js';
import type { Logger } from '../../../core/logger.js';
import type { Entry, Location } from '../../../storage/store.js';

/** Each watched folder takes one of the user's inotify watches, of which some systems grant only 8,192. */
const MAX_WATCHED = 1024;
const MAX_CHOKIDAR_FOLDERS = 32;
const MAX_CHOKIDAR_ENTRIES = 100;

interface Watch {
  inode: string | undefined;
  activeMs: number;
  /** Aborting it ends the watch. */
  controller: AbortController;
}

/** Watches the folders that were active most recently. */
export class Watcher {
  private readonly watches = new Map<Location, Watch>();
  private chokidarFolders = 0;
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
    const watch: Watch = { inode, activeMs: modifiedMs, controller: new AbortController() };
    this.watches.set(folder, watch);
    if (this.chokidarFolders < MAX_CHOKIDAR_FOLDERS && isSmall(folder)) await this.useChokidar(folder, watch);
    else this.useFsWatch(folder, watch);
  }

  drop(folder: Location): void {
    this.watches.get(folder)?.controller.abort();
    this.watches.delete(folder);
  }

  close(): void {
    for (const folder of this.watches.keys()) this.drop(folder);
  }

  private useChokidar(folder: Location, watch: Watch): Promise<void> {
    const watcher = chokidar.watch(folder, { depth: 0, ignoreInitial: true, followSymlinks: false, atomic: false });
    this.chokidarFolders++;
    watcher.on('all', (event, path) => {
      if (path === folder) {
        // chokidar would go on to watch the parent of a deleted folder, however large that is.
        if (event === 'unlinkDir') this.drop(folder);
        return;
      }
      this.report(folder, watch, basename(path));
      if ((watcher.getWatched()[folder]?.length ?? 0) <= MAX_CHOKIDAR_ENTRIES) return;
      watch.controller.abort();
      watch.controller = new AbortController();
      this.useFsWatch(folder, watch);
      // The events that chokidar had queued are lost.
      this.report(folder, watch, undefined);
    });
    return new Promise((resolve) => {
      watcher.once('ready', resolve).on('error', (error) => {
        this.warn(error);
        resolve();
      });
      watch.controller.signal.addEventListener('abort', () => {
        this.chokidarFolders--;
        void watcher.close();
        // A watcher that is closed early never emits `ready`.
        resolve();
      });
    });
  }

  private useFsWatch(folder: Location, watch: Watch): void {
    const { signal } = watch.controller;
    try {
      const watcher = fs.watch(folder, { signal }, (_, name) => this.report(folder, watch, name || undefined));
      watcher.on('error', (error) => this.warn(error));
    } catch (error) {
      this.warn(error);
    }
  }

  private report(folder: Location, watch: Watch, name: string | undefined): void {
    watch.activeMs = Date.now();
    this.onEvent(folder, name);
  }

  private warn(err: unknown): void {
    if (this.hasWarned || codeOf(err) === 'ENOENT') return;
    this.hasWarned = true;
    this.logger.warn({ err }, 'A folder cannot be watched; listing will find its files');
  }

  /** At the limit, drops the folder that has been idle longest, unless the new folder has been idle longer still. */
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

/** Reads no more names than it takes to decide. A folder that cannot be read is left for `fs.watch` to report. */
function isSmall(folder: Location): boolean {
  let names: fs.Dir | undefined;
  try {
    names = fs.opendirSync(folder);
    for (let count = 0; count <= MAX_CHOKIDAR_ENTRIES; count++) if (!names.readSync()) return true;
    return false;
  } catch {
    return false;
  } finally {
    names?.closeSync();
  }
}

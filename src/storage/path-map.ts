import fs from 'node:fs';
import { codeOf, messageOf, SiltError } from '../core/errors.js';
import { child, isUrl, isWithin, nameOf, parentOf, relativeTo } from './location.js';
import type { Location } from './store.js';

export const STATE_FOLDER = '_silt';

/** The top of a tree that users may reach, with the lake path or URL that they know it by. */
export interface Root {
  path: string;
  location: Location;
}

/** Maps lake paths to locations and back. It works on names alone, so its callers must deal with symbolic links. */
export class PathMap {
  /** The roots with the longest path first, so that a mount hides the part of the data folder that has its path. */
  private readonly byPath: Root[];
  /** The roots with lake paths before URLs, and within each group the longest location first. */
  private readonly byLocation: Root[];
  private readonly hostPaths: RegExp;

  constructor(
    roots: Root[],
    readonly state: Location,
  ) {
    this.byPath = roots.toSorted((a, b) => b.path.length - a.path.length);
    this.byLocation = [{ path: `/${STATE_FOLDER}`, location: state }, ...roots].sort(
      (a, b) => Number(isUrl(a.path)) - Number(isUrl(b.path)) || b.location.length - a.location.length,
    );
    const hidden = this.byLocation.filter((root) => !isUrl(root.path) && root.location !== '/');
    const choices = hidden.map((root) => root.location.replace(/[^\w/]/g, '\\$&')).join('|');
    this.hostPaths = new RegExp(`(?<![\\w.-])(${choices})(/|(?![\\w-]|\\.\\w))`, 'g');
  }

  /** Returns the location of a normalised lake path or URL. */
  locate(path: string): Location | undefined {
    for (const root of this.byPath) {
      const rest = relativeTo(root.path, path);
      if (rest !== undefined) return child(root.location, rest);
    }
    return undefined;
  }

  /** Returns the lake path or URL of a location, or undefined if it lies outside the lake or a mount hides it. */
  pathOf(location: Location): string | undefined {
    for (const root of this.byLocation) {
      const rest = relativeTo(root.location, location);
      if (rest === undefined) continue;
      const path = child(root.path, rest);
      if (root.location === this.state || this.locate(path) === location) return path;
    }
    return undefined;
  }

  /** Returns true if Silt may touch this location. That includes its own state, which users may not reach. */
  holds(location: Location): boolean {
    return !climbs(location) && this.byLocation.some((root) => isWithin(root.location, location));
  }

  isRoot(location: Location): boolean {
    return this.byLocation.some((root) => root.location === location);
  }

  allows(location: Location): boolean {
    const path = climbs(location) ? undefined : this.pathOf(location);
    return path !== undefined && !namesState(path);
  }

  scrub(message: string): string {
    return message.replace(this.hostPaths, (_, location: string, slash: string) => {
      const { path } = this.byLocation.find((root) => root.location === location)!;
      return path === '/' ? path : path + slash;
    });
  }
}

export function forbidden(path: string, reason: string): SiltError {
  return new SiltError('forbidden', 'PATH_FORBIDDEN', `The path ${path} ${reason}`);
}

/** Turns `a//./b/` into `/a/b`. A `..` is always refused, because after a symbolic link it could lead anywhere. */
export function normalise(path: string, shown = path): string {
  if (path.includes('\0') || !path.isWellFormed()) {
    throw new SiltError('invalid', 'INVALID_PATH', `The path ${JSON.stringify(shown)} holds a forbidden character`);
  }
  if (/(^|[/\\])\.\.([/\\]|$)/.test(path)) throw forbidden(shown, 'may not contain ".."');
  return child('/', ...path.split('/').filter((part) => part !== '.'));
}

function climbs(location: Location): boolean {
  return /[/\\]\.\.?([/\\]|$)|\0/.test(location);
}

/**
 * Returns true if any part of a path is `_silt`, in any spelling that macOS, SMB or Azure takes for that name. Every
 * depth counts, since a bind mount or a second store can show the data folder under another path.
 */
export function namesState(path: string): boolean {
  return /(^|[/\\])_SILT[. ]*([/\\:]|$)/.test(
    path
      .normalize('NFKC')
      .replace(/\p{Cf}/gu, '')
      .toUpperCase(),
  );
}

/** Follows the symbolic links in the part of a host path that exists. Returns undefined if a link leads nowhere. */
export function followLinks(path: Location): Location | undefined {
  try {
    return fs.realpathSync.native(path);
  } catch (cause) {
    const code = codeOf(cause);
    if (code === 'ELOOP') return undefined;
    if (code === 'ENAMETOOLONG') throw new SiltError('invalid', 'INVALID_PATH', `The path ${path} is too long`);
    if (code !== 'ENOENT' && code !== 'ENOTDIR' && code !== 'EACCES') {
      throw new SiltError('transient', 'STORAGE_FAILED', `Cannot inspect ${path}: ${messageOf(cause)}`, { cause });
    }
  }
  const parent = isLink(path) ? undefined : followLinks(parentOf(path));
  return parent && child(parent, nameOf(path));
}

export function isLink(path: Location): boolean {
  try {
    return fs.lstatSync(path, { throwIfNoEntry: false })?.isSymbolicLink() ?? false;
  } catch {
    // A path that cannot be inspected cannot be opened either, and opening it gives the clearer error.
    return false;
  }
}

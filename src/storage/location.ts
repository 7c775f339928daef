import type { Location } from './store.js';

export function isUrl(location: Location): boolean {
  return /^[a-z][a-z0-9+.-]*:\/\//i.test(location);
}

/** Joins the parts without checking them. The caller must make sure that none is `..`. */
export function child(folder: Location, ...parts: string[]): Location {
  let location = folder === '/' ? '' : folder;
  for (const part of parts) if (part !== '') location += `/${part}`;
  return location || '/';
}

export function parentOf(location: Location): Location {
  return location.slice(0, location.lastIndexOf('/')) || '/';
}

export function nameOf(location: Location): string {
  return location.slice(location.lastIndexOf('/') + 1);
}

/** Returns the path from `folder` down to `location`: empty if they are equal, undefined if it lies outside. */
export function relativeTo(folder: Location, location: Location): string | undefined {
  if (location === folder) return '';
  const prefix = folder === '/' ? folder : `${folder}/`;
  return location.startsWith(prefix) ? location.slice(prefix.length) : undefined;
}

export function isWithin(folder: Location, location: Location): boolean {
  return location.startsWith(folder) && (folder === '/' || (location[folder.length] ?? '/') === '/');
}

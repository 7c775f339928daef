import fs from 'node:fs';
import { resolve as absolute } from 'node:path';
import type { Lake, RequestCount } from './lake.js';
import { LakeStore } from './lake-store.js';
import { LocalStore } from './local.js';
import { child, isUrl, isWithin } from './location.js';
import { followLinks, forbidden, isLink, namesState, normalise, PathMap, type Root, STATE_FOLDER } from './path-map.js';
import { FileCache } from './remote/cache.js';
import { openRemote } from './remote/open-remote.js';
import type { Location, Store } from './store.js';
import { badOption, type StoreConfig } from './store-config.js';
import { canonical, parseStoreUrl, withoutSecrets } from './url.js';

const DEFAULT_CACHE_BYTES = 1 << 30;

export interface LakeOptions {
  /** The data folder: a host folder, which is created if it is missing, or a URL under one of `stores`. */
  dataDir: string;
  /** Maps a lake path to the host folder, single file or URL that is mounted there. */
  mounts?: Record<string, string>;
  stores?: StoreConfig[];
  /** The folder for local copies of remote files. The default is the system's temporary folder. */
  scratchDir?: string;
  /** Local copies that are not in use are deleted to keep the cache within this size. */
  cacheBytes?: number;
  allowUnsafeRename?: boolean;
  /** Wraps the store, so that a test can count calls or inject faults. */
  wrap?: (store: Store) => Store;
}

export async function openLake(options: LakeOptions): Promise<Lake> {
  const local = new LocalStore(options);
  const cache = new FileCache(options.cacheBytes ?? DEFAULT_CACHE_BYTES, options.scratchDir);
  const remotes = (options.stores ?? [])
    .map((config, index) => openRemote(config, `stores[${index}]`, cache))
    .sort((a, b) => b.location.length - a.location.length);
  const twice = remotes.find(
    ({ location }, index) => remotes.findIndex((other) => other.location === location) < index,
  );
  if (twice) throw badOption('stores', `${twice.location} is listed twice`);
  const remoteOf = (location: Location) => remotes.find((remote) => isWithin(remote.location, location));

  const configured = (option: string, path: string): Location => {
    if (!isUrl(path)) return hostLocation(option, path);
    if (remoteOf(canonical(path))) return canonical(path);
    throw badOption(option, `${withoutSecrets(path)} does not lie under one of the configured stores`);
  };
  const data = configured('dataDir', options.dataDir);
  if (!isUrl(data)) await local.makeFolder(data);
  const state = configured('dataDir', child(data, STATE_FOLDER));
  const roots = [
    { path: '/', location: data },
    ...mountRoots(options.mounts ?? {}, state, configured),
    ...remotes.map(({ location }) => ({ path: location, location })),
  ];
  const paths = new PathMap(roots, state);
  const store = new LakeStore(paths, (location) => remoteOf(location)?.store ?? local);

  /** Follows the symbolic links in a location, and fails unless users may reach the result. */
  const admit = (location: Location, shown: string): Location => {
    if (!paths.allows(location)) throw forbidden(shown, 'lies outside the lake');
    if (isUrl(location)) return location;
    const real = followLinks(location);
    if (real === location) return location;
    if (real === undefined || !paths.allows(real)) throw forbidden(shown, 'follows a link out of the lake');
    // A link to a file is refused, because deleting or replacing that path would change the file behind the link.
    if (isLink(location) && !fs.statSync(real).isDirectory()) throw forbidden(shown, 'is a link to a file');
    return real;
  };

  return {
    store: options.wrap?.(store) ?? store,
    async resolve(path) {
      const name = /^([a-z][a-z0-9+.-]*:\/\/|(file|dbfs):\/)/i.test(path)
        ? parseStoreUrl(path)?.location
        : normalise(path);
      const location = name && paths.locate(name);
      if (!location) throw forbidden(withoutSecrets(path), 'does not lie under a configured store');
      if (namesState(name)) throw forbidden(path, `is reserved: Silt keeps its own state in ${STATE_FOLDER}`);
      return admit(location, path);
    },
    async confine(location) {
      admit(canonical(location), paths.scrub(location));
    },
    display: (location) => paths.pathOf(location) ?? location,
    scrub: (message) => paths.scrub(message),
    internal: (...parts) => child(state, ...parts),
    requests: () =>
      remotes.flatMap(({ location, requests }) =>
        Object.entries(requests.counts).map(
          ([operation, count]) => ({ store: location, operation, count }) as RequestCount,
        ),
      ),
    async close() {
      for (const { requests } of remotes) requests.close();
      cache.close();
    },
  };
}

function mountRoots(
  mounts: Record<string, string>,
  state: Location,
  configured: (option: string, path: string) => Location,
): Root[] {
  const roots: Root[] = [];
  for (const [name, target] of Object.entries(mounts)) {
    const option = `mounts.${name}`;
    const [path, location] = [normalise(name), configured(option, target)];
    if (path === '/' || isUrl(name)) throw badOption(option, 'a mount needs a lake path below /, such as /plant');
    if (namesState(path) || isWithin(state, location)) throw badOption(option, `${STATE_FOLDER} is Silt's own`);
    if (roots.some((root) => root.path === path)) throw badOption(option, `${path} is mounted twice`);
    roots.push({ path, location });
  }
  return roots;
}

/** A configured path may be missing, as an unmounted share is. The operator chose it, so its links are followed. */
function hostLocation(option: string, path: string): Location {
  if (path === '') throw badOption(option, 'the path is empty');
  const location = followLinks(absolute(path));
  if (location === undefined) throw badOption(option, `${path} passes through a link that leads nowhere`);
  return location;
}

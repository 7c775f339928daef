import picomatch from 'picomatch';
import { child, relativeTo } from '../../storage/location.js';
import type { Location } from '../../storage/store.js';
import { isLate, isPushed } from './names.js';
import type { FileSetup } from './options.js';

/** The files of one source: receipts know them by lake path, and the store by location. */
export class SourcePaths {
  readonly root: string;
  private readonly location: Location;
  private readonly glob: ((name: string) => boolean) | undefined;

  constructor({ lake, locations, definition }: Pick<FileSetup, 'lake' | 'locations' | 'definition'>) {
    const { pathGlobFilter } = definition.source;
    this.location = locations.source;
    this.root = lake.display(locations.source);
    this.glob = pathGlobFilter ? picomatch(pathGlobFilter, { dot: true, nonegate: true }) : undefined;
  }

  show(location: Location): string {
    return child(this.root, relativeTo(this.location, location) ?? '');
  }

  locate(path: string): Location {
    return child(this.location, this.relative(path));
  }

  relative(path: string): string {
    return relativeTo(this.root, path) ?? '';
  }

  /** As in Spark, `pathGlobFilter` sees only the name. It cannot keep out the files that Silt itself has named. */
  matches(name: string): boolean {
    return !this.glob || this.glob(name) || isPushed(name) || isLate(name);
  }
}

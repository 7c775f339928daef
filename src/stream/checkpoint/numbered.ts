import { decodeVersioned, encodeVersioned } from '../../core/versioned.js';
import { listAll } from '../../storage/helpers.js';
import type { Lake } from '../../storage/lake.js';
import { child } from '../../storage/location.js';
import type { Location } from '../../storage/store.js';

/** Documents `1.json`, `2.json`, … in a folder, each written once. The highest is the one in force. */
export class NumberedFiles<T extends { sequence: number }> {
  constructor(
    private readonly lake: Lake,
    readonly folder: Location,
    private readonly formatVersion: number,
  ) {}

  async sequences(): Promise<number[]> {
    const names = (await listAll(this.lake.store, this.folder)).map((entry) => entry.name);
    return names.flatMap((name) => (/^\d+\.json$/.test(name) ? [parseInt(name)] : [])).sort((a, b) => a - b);
  }

  async newest(): Promise<T | undefined> {
    const sequence = (await this.sequences()).at(-1);
    if (sequence === undefined) return undefined;
    const location = this.locate(sequence);
    return decodeVersioned<T>(await this.lake.store.read(location), this.formatVersion, this.lake.display(location));
  }

  /** Returns true if the document is now the one in force. A paused writer's number may be long out of date. */
  async put(document: T): Promise<boolean> {
    const { store } = this.lake;
    const [location, bytes] = [this.locate(document.sequence), encodeVersioned(this.formatVersion, document)];
    if ((await store.put(location, bytes, 'absent')) === 'exists' && !bytes.equals(await store.read(location)))
      return false;
    const sequences = await this.sequences();
    if (sequences.at(-1) !== document.sequence) return false;
    for (const older of sequences.slice(0, -1)) await store.delete(this.locate(older));
    return true;
  }

  private locate(sequence: number): Location {
    return child(this.folder, `${sequence}.json`);
  }
}

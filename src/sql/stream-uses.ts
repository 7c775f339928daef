import { isWithin } from '../storage/location.js';
import type { Location } from '../storage/store.js';

/** The table name and folders that a stream depends on, whether or not it is running. */
export interface StreamUse {
  name: string;
  /** The catalog name of the stream's sink, unless the sink is given as a path. */
  sinkName?: string;
  /** The stream's source folder and archive folder. */
  inputs: Location[];
}

export interface KnowsStreams {
  streamUses?: () => Promise<StreamUse[]>;
}

/** Returns a test for the streams' input inside a table's folder, which DROP and VACUUM must not delete. */
export async function inputsWithin(
  { streamUses }: KnowsStreams,
  table: Location,
): Promise<(location: Location) => boolean> {
  const inputs = ((await streamUses?.()) ?? []).flatMap((use) => use.inputs);
  const inside = inputs.filter((input) => input !== table && isWithin(table, input));
  return (location) => inside.some((input) => isWithin(input, location));
}

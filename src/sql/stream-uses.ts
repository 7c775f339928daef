import { isWithin } from '../storage/location.js';
import type { Location } from '../storage/store.js';

/** What a defined stream, running or not, depends on. */
export interface StreamUse {
  name: string;
  /** Its sink's name in the catalog, if it goes by one. */
  sinkName?: string;
  /** Its source folder and its archive. */
  inputs: Location[];
}

export interface KnowsStreams {
  streamUses?: () => Promise<StreamUse[]>;
}

/** Tells what in a table's folder is some stream's input, and so not the table's to delete. */
export async function inputsWithin(
  { streamUses }: KnowsStreams,
  table: Location,
): Promise<(location: Location) => boolean> {
  const inputs = ((await streamUses?.()) ?? []).flatMap((use) => use.inputs);
  const inside = inputs.filter((input) => input !== table && isWithin(table, input));
  return (location) => inside.some((input) => isWithin(input, location));
}

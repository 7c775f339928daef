/** The part of a batch that Spark takes. */
import type { Cursor, Input } from '../../formats/decoder.js';
import type { Location } from '../../storage/store.js';
import { locationOf, type SparkRelation } from '../connect/plans.js';

/** A whole file that nothing has been read of. */
export interface Offer {
  /** Its position in the batch. */
  index: number;
  input: Input;
  location: Location;
}

export interface TakenFile {
  index: number;
  uri: string;
  /** Those that Spark reads. */
  rows: number;
  /** At the end of the file. */
  cursor: Cursor;
  /** The lines that Spark leaves out, for the embedded decoder. */
  remainder?: Input;
}

/** Files that Spark reads in one way. */
export interface Share {
  files: TakenFile[];
  /** FILE, and then the columns that input fills, as c0, c1, … */
  rows: SparkRelation;
  ignoredFields: readonly string[];
}

/** Each offer with Spark's row about it. One that Spark has passed over, as it does with some names, is left out. */
export function withAnswers<O extends Offer, A extends { uri: string }>(offers: readonly O[], answers: A[]): [O, A][] {
  const byLocation = new Map(answers.map((answer) => [locationOf(answer.uri), answer]));
  return offers.flatMap((offer): [O, A][] => {
    const answer = byLocation.get(offer.location);
    return answer ? [[offer, answer]] : [];
  });
}

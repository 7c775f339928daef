import type { Cursor, Input } from '../../formats/decoder.js';
import type { Location } from '../../storage/store.js';
import { locationOf, type SparkRelation } from '../connect/plans.js';

/** A file that Spark might take: it is whole, and none of it has been read yet. */
export interface Candidate {
  /** The file's position among the batch's inputs. */
  index: number;
  input: Input;
  location: Location;
}

export interface TakenFile {
  index: number;
  uri: string;
  /** The number of rows that Spark reads from the file. */
  rows: number;
  /** The cursor at the end of the file. */
  cursor: Cursor;
  /** The irregular lines that Spark leaves out, as an input for the embedded decoder. */
  remainder?: Input;
}

/** Files that Spark reads with one plan, because they have the same format and layout. */
export interface FileGroup {
  files: TakenFile[];
  /** The rows hold FILE, and then the input's columns as c0, c1, … */
  rows: SparkRelation;
  ignoredFields: readonly string[];
}

/** Pairs each file with Spark's result row about it. A file that Spark skipped, as by its name, is left out. */
export function withAnswers<O extends Candidate, A extends { uri: string }>(
  candidates: readonly O[],
  answers: A[],
): [O, A][] {
  const byLocation = new Map(answers.map((answer) => [locationOf(answer.uri), answer]));
  return candidates.flatMap((candidate): [O, A][] => {
    const answer = byLocation.get(candidate.location);
    return answer ? [[candidate, answer]] : [];
  });
}

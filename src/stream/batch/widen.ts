/** A stream's own table follows its columns into wider types, by a rewrite in a commit of its own. */
import { codeOf, type SiltError } from '../../core/errors.js';
import { sameSchema, type Schema } from '../../core/types.js';
import { isWidening, mapLeaves } from '../../core/widening.js';
import { retype } from '../../table/retype.js';
import type { Execution } from '../contracts/execution.js';
import { type Attempt, Replan } from '../contracts/stages.js';

/** An inferred column may become anything that its values fit; a declared one only a type that holds all of the old. */
export async function widenSink({ source, table }: Execution, attempt: Attempt, schema: Schema): Promise<void> {
  const { job, snapshot, ownsTable } = attempt;
  if (!snapshot || !ownsTable) return;
  if (!source.evolves && sameSchema(beforeWidening(schema, snapshot.schema), schema)) return;
  try {
    if (!(await retype(job, table, snapshot, schema))) return;
  } catch (error) {
    if (codeOf(error) !== 'LOSSY' || !source.pinAsText?.((error as SiltError).details.path as string[])) throw error;
  }
  throw new Replan();
}

/** The schema with the table's type wherever its own is a wider one. */
export function beforeWidening(schema: Schema, table: Schema): Schema {
  return mapLeaves(schema, table, ({ from: own, to: stored }) =>
    stored && own.kind !== 'timestamp_ntz' && isWidening(stored, own) ? stored : own,
  );
}

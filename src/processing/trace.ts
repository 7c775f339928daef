import { field, INTEGER, LONG, type Schema, TIMESTAMP } from '../core/types.js';
import { literal } from '../dialect/semantics/typed.js';
import { column, type DuckSql } from '../relation/relation.js';

/**
 * Hidden columns that every row carries from the record that it was made of: the record's input, its line, its number
 * in the batch (from 1) and its event time. A query cannot spell these names.
 */
export const TRACE: Schema = [
  field('\0input', INTEGER),
  field('\0line', LONG),
  field('\0number', LONG),
  field('\0time', TIMESTAMP),
];

export interface Trace {
  /** The row's visible columns. */
  own: Schema;
  input: DuckSql;
  line: DuckSql;
  number: DuckSql;
  time: DuckSql;
}

/** Locates the TRACE columns at the end of a relation. */
export function traceOf({ schema }: { schema: Schema }): Trace {
  const own = schema.slice(0, -TRACE.length);
  const [input, line, number, time] = TRACE.map((_, i) => column(own.length + i));
  return { own, input, line, number, time };
}

export function timestampAt(ms: number): DuckSql {
  return literal(TIMESTAMP, BigInt(ms) * 1000n);
}

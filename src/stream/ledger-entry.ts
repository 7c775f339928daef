import { parseSchema } from '../core/ddl.js';

export interface Counts {
  rows: number;
  rejectedRows: number;
  droppedRows: number;
}

/** What a batch records about one input, for a source that keeps such entries. The source adds fields of its own. */
export interface LedgerEntry extends Counts {
  /** Names the input to the user. */
  path: string;
  /** The table version of the batch, filled in once it is committed. */
  version?: number;
  /** This batch's share of the entry's counts. It is absent if the batch read nothing from the input. */
  read?: Counts;
}

/**
 * The columns of a segment's entries, which format 1 fixes for every source. The frame sorts by `path` and `batch_id`
 * and finds withdrawn rejects by `origin`. The other columns mean something only to the source that fills them.
 */
export const ENTRY_ROWS = parseSchema(`
  path STRING, generation INT, batch_id BIGINT, version BIGINT, time_ms BIGINT, state STRING, reason STRING,
  size BIGINT, bytes_read BIGINT, row_count BIGINT, rejected BIGINT, dropped BIGINT, ended BOOLEAN,
  origin STRING, read_rows BIGINT, voids_from BIGINT,
  path_key DOUBLE, signature DOUBLE, inode_key DOUBLE, inode_time_key DOUBLE, receipt STRING`);

import { liteCanWrite } from '#silt/parquet/small-writer.js';
import { randomRows } from './values.js';

/** Random rows that parquetjs-lite writes. A value that would send the batch to DuckDB is replaced by null. */
export function randomSmallRows(random, schema, count) {
  return randomRows(random, schema, count).map((row) =>
    row.map((value, i) => (liteCanWrite([schema[i]], [[value]]) ? value : null)),
  );
}

/** How rows and keys are ordered, for the upsert sink and the stateful operators alike. */
import { type DataType, isIntegral } from '../../core/types.js';
import { type DuckSql, sql } from '../../relation/relation.js';

/** One number that orders rows as they arrived: by input, then by line, then within the line. */
export function arrivalOrder({ input, line, number }: Record<'input' | 'line' | 'number', DuckSql>): DuckSql {
  return sql`(CAST(${input} AS HUGEINT) * ${2n ** 96n} + CAST(${line} AS HUGEINT) * ${2n ** 40n} + ${number})`;
}

/** True for types whose order is the same in Parquet statistics, DuckDB and JavaScript. NaN rules out the floats. */
export function hasBounds(type: DataType): boolean {
  return isIntegral(type) || ['string', 'decimal', 'date', 'timestamp', 'timestamp_ntz'].includes(type.kind);
}

import { createHash } from 'node:crypto';
import { SiltError } from '../../core/errors.js';
import { field, STRING, type DataType } from '../../core/types.js';
import type { Value } from '../../core/values.js';
import { parseValue } from '../../delta/partitions.js';
import type { Job } from '../../engine/job.js';
import { aliased, column, ident, sql, type DuckSql, type Relation } from '../../relation/relation.js';
import type { FileShape } from './new-files.js';

/** DuckDB names a folder after each key. Escaping can triple its length, and a folder's name holds only 255 bytes. */
const MAX_KEY_BYTES = 75;

/**
 * Builds the key columns by which DuckDB partitions its output, and turns the keys that it returns back into partition
 * values. A text value gets the prefix `v`, so that the text "NULL" is not taken for null. Text that is too long for a
 * folder's name is replaced by `h` and its hash.
 */
export class PartitionKeys {
  readonly names: DuckSql[];
  readonly columns: DuckSql[];
  private readonly hashed = new Map<string, string>();

  constructor(private readonly partitions: FileShape['partitions']) {
    this.names = partitions.map((_, i) => ident(nameOf(i)));
    this.columns = partitions.map(({ index, type }, i) => sql`${keyOf(column(index), type)} AS ${this.names[i]}`);
  }

  /** Returns the partition values of one file, from the keys that DuckDB returned when it wrote `rows`. */
  async values(job: Job, rows: Relation, keys: ReadonlyMap<string, string | null>): Promise<Value[]> {
    const values: Value[] = [];
    for (const [i, { name, type, index }] of this.partitions.entries()) {
      const key = keys.get(nameOf(i)) ?? null;
      const isHash = key !== null && textOf(column(index), type) !== undefined && key.startsWith('h');
      if (isHash && !this.hashed.has(key)) await this.loadHashes(job, rows, textOf(column(index), type) as DuckSql);
      const unhashed = isHash ? this.hashed.get(key) : key;
      const value = unhashed == null ? unhashed : valueOf(unhashed, type);
      if (value === undefined) {
        throw new SiltError('invalid', 'INVALID_PARTITION_VALUE', `A value of ${name} cannot be stored as a partition`);
      }
      values.push(value);
    }
    return values;
  }

  private async loadHashes(job: Job, rows: Relation, value: DuckSql): Promise<void> {
    const long = await job.collect({
      schema: [field('value', STRING)],
      sql: sql`SELECT DISTINCT ${value} FROM ${aliased(rows, sql`t`)} WHERE strlen(${value}) > ${MAX_KEY_BYTES}`,
    });
    for (const [text] of long as string[][]) {
      this.hashed.set(`h${createHash('sha256').update(text).digest('hex')}`, `v${text}`);
    }
  }
}

const nameOf = (index: number): string => `__silt_partition_${index}`;

function textOf(value: DuckSql, { kind }: DataType): DuckSql | undefined {
  return kind === 'string' ? value : kind === 'binary' ? sql`hex(${value})` : undefined;
}

function keyOf(value: DuckSql, type: DataType): DuckSql {
  const text = textOf(value, type);
  if (text)
    return sql`CASE WHEN strlen(${text}) > ${MAX_KEY_BYTES} THEN 'h' || sha256(${text}) ELSE 'v' || ${text} END`;
  if (type.kind === 'date') return sql`${value} - DATE '1970-01-01'`;
  return type.kind === 'timestamp' || type.kind === 'timestamp_ntz' ? sql`epoch_us(${value})` : value;
}

function valueOf(key: string, type: DataType): Value | undefined {
  if (type.kind === 'string') return key.slice(1);
  if (type.kind === 'binary') return Buffer.from(key.slice(1), 'hex');
  if (type.kind === 'date') return Number(key);
  return type.kind === 'timestamp' || type.kind === 'timestamp_ntz' ? BigInt(key) : parseValue(type, key);
}

import { SiltError } from '../core/errors.js';
import * as t from '../core/types.js';
import type { DataType, Field, Schema } from '../core/types.js';
import { fileList } from '../engine/file-list.js';
import type { Job } from '../engine/job.js';
import { sql } from '../relation/relation.js';
import { readLayouts, type ParquetNode } from './footer.js';

/** Unsigned integers take the next wider type, as in Spark. */
const PLAIN = new Map<string, DataType>(
  Object.entries({
    BOOLEAN: t.BOOLEAN,
    TINYINT: t.BYTE,
    UTINYINT: t.SHORT,
    SMALLINT: t.SHORT,
    USMALLINT: t.INTEGER,
    INTEGER: t.INTEGER,
    UINTEGER: t.LONG,
    BIGINT: t.LONG,
    UBIGINT: t.decimal(20, 0),
    FLOAT: t.FLOAT,
    DOUBLE: t.DOUBLE,
    VARCHAR: t.STRING,
    JSON: t.STRING,
    UUID: t.STRING,
    TIME: t.STRING,
    BLOB: t.BINARY,
    DATE: t.DATE,
    TIMESTAMP: t.TIMESTAMP_NTZ,
    TIMESTAMP_MS: t.TIMESTAMP_NTZ,
    TIMESTAMP_NS: t.TIMESTAMP_NTZ,
    'TIMESTAMP WITH TIME ZONE': t.TIMESTAMP,
    '"NULL"': t.INTEGER,
  }),
);

/** The columns of a local Parquet file under Spark's types. `shown` names the file in errors. */
export async function parquetSchema(job: Job, path: string, shown: string): Promise<Schema> {
  const columns = await job.collect({
    schema: [t.field('name', t.STRING), t.field('type', t.STRING)],
    sql: sql`SELECT column_name, column_type FROM (DESCRIBE SELECT * FROM read_parquet(${fileList(job, [path])}))`,
  });
  const [layout] = await readLayouts(job, [path]);
  return (columns as [string, string][]).map(([name, spelt], index) => {
    const type = new TypeReader(spelt).type(layout.children[index]);
    if (type) return t.field(name, type);
    throw new SiltError('unsupported', 'UNSUPPORTED_TYPE', `Silt cannot read the column ${name} of ${shown}: ${spelt}`);
  });
}

/** Reads a type as DuckDB spells it, such as `STRUCT(a INTEGER, "b c" VARCHAR[])`. */
class TypeReader {
  private at = 0;
  private leaves: ParquetNode[] = [];

  constructor(private readonly text: string) {}

  type(node?: ParquetNode): DataType | undefined {
    if (node) this.leaves = leavesOf(node);
    let type = this.element();
    while (type && this.take(/\[\]/y)) type = t.arrayOf(type);
    return type;
  }

  private element(): DataType | undefined {
    if (this.take(/MAP\(/y)) {
      const [key, , value] = [this.type(), this.take(/, /y), this.type(), this.take(/\)/y)];
      return key && value && t.mapOf(key, value);
    }
    if (this.take(/STRUCT\(/y)) {
      const fields: Field[] = [];
      do {
        const [, quoted, bare] = this.take(/(?:"((?:[^"]|"")*)"|(\S+)) /y) ?? [];
        const type = this.type();
        if (!type) return undefined;
        fields.push(t.field(bare ?? quoted.replaceAll('""', '"'), type));
      } while (this.take(/, /y));
      return this.take(/\)/y) && t.structOf(fields);
    }
    const leaf = this.leaves.shift();
    const digits = this.take(/DECIMAL\((\d+), ?(\d+)\)/y);
    if (digits) return t.decimal(Number(digits[1]), Number(digits[2]));
    const plain = PLAIN.get(this.take(/[^,)[]+/y)?.[0] ?? '');
    // DuckDB gives no zone to the timestamps that Spark writes by default.
    return leaf?.physicalType === 'INT96' ? t.TIMESTAMP : plain;
  }

  private take(pattern: RegExp): RegExpExecArray | undefined {
    pattern.lastIndex = this.at;
    const match = pattern.exec(this.text) ?? undefined;
    if (match) this.at = pattern.lastIndex;
    return match;
  }
}

function leavesOf(node: ParquetNode): ParquetNode[] {
  return node.children.length === 0 ? [node] : node.children.flatMap(leavesOf);
}

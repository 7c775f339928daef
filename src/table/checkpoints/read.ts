import { arrayOf, field, LONG, STRING, DOUBLE, type Schema } from '../../core/types.js';
import { readAction, readAdd } from '../../delta/action-json.js';
import type { Actions, AddFile, PartitionValues } from '../../delta/actions.js';
import { as, cases } from '../../dialect/semantics/emit.js';
import { fileList } from '../../engine/file-list.js';
import type { Job } from '../../engine/job.js';
import { readLayouts, type ParquetNode } from '../../parquet/footer.js';
import { fieldAt, ident, joinSql, sql, text, type DuckSql } from '../../relation/relation.js';

const NON_FILE_ACTIONS = ['protocol', 'metaData', 'txn', 'domainMetadata', 'sidecar'];
const RARE_FIELDS = ['tags', 'deletionVector', 'baseRowId', 'defaultRowCommitVersion', 'clusteringProvider'];

const ADD_COLUMNS: Schema = [STRING, DOUBLE, DOUBLE, STRING].map((type, i) => field(`a${i}`, type));
type AddRow = [string, number, number | null, string | null];

const childOf = (node: ParquetNode, name: string): ParquetNode | undefined =>
  node.children.find((each) => each.name === name);

/** Reads local checkpoint files into `actions`, leaving out tombstones. Returns the number of rows in the files. */
export async function readCheckpointFiles(job: Job, paths: readonly string[], actions: Actions): Promise<number> {
  const layouts = await readLayouts(job, paths);
  let count = 0;
  for (const layout of new Set(layouts)) {
    const alike = paths.filter((_, index) => layouts[index] === layout);
    const from = sql`read_parquet(${fileList(job, alike)})`;
    count += await readNonFileActions(job, from, layout, actions);
    const add = childOf(layout, 'add');
    if (add) await readAdds(job, from, add, actions.adds);
  }
  return count;
}

/** Reads the actions other than add and remove by way of their JSON form. Returns the number of all rows. */
async function readNonFileActions(job: Job, from: DuckSql, layout: ParquetNode, actions: Actions): Promise<number> {
  const lines = NON_FILE_ACTIONS.filter((name) => childOf(layout, name)).map(
    (name) =>
      [sql`${ident(name)} IS NOT NULL`, sql`CAST(to_json({${ident(name)}: ${ident(name)}}) AS VARCHAR)`] as const,
  );
  const [[count, found]] = await job.collect({
    schema: [field('count', LONG), field('lines', arrayOf(STRING))],
    sql: sql`SELECT count(*), list(line) FILTER (line IS NOT NULL) FROM (SELECT ${as(cases(lines), STRING)} AS line FROM ${from})`,
  });
  for (const line of (found ?? []) as string[]) readAction(line, actions);
  return Number(count);
}

/**
 * A table may have millions of add actions, so only their rare fields are parsed as JSON. Each string that DuckDB
 * returns costs a native call, so the path, partition values and statistics come as one, separated by NUL, which none
 * can hold.
 */
async function readAdds(job: Job, from: DuckSql, add: ParquetNode, adds: AddFile[]): Promise<void> {
  const part = (name: string): DuckSql => (childOf(add, name) ? sql`"add".${ident(name)}` : sql`NULL`);
  const parsed = childOf(add, 'stats_parsed');
  const rare = RARE_FIELDS.map((name) => sql`${ident(name)}: ${part(name)}`);
  const anyRare = RARE_FIELDS.map((name) => sql`${part(name)} IS NOT NULL`);
  const partitionJson = sql`coalesce(CAST(to_json(${part('partitionValues')}) AS VARCHAR), '{}')`;
  const parsedJson = parsed ? statsJson(part('stats_parsed'), parsed) : sql`NULL`;
  const query = sql`SELECT
      concat_ws(chr(0), ${part('path')}, ${partitionJson}, coalesce(CAST(${part('stats')} AS VARCHAR), ${parsedJson}, '')),
      CAST(${part('size')} AS DOUBLE), CAST(${part('modificationTime')} AS DOUBLE),
      CASE WHEN ${joinSql(anyRare, sql` OR `)} THEN CAST(to_json({${rare}}) AS VARCHAR) END
    FROM ${from} WHERE ${part('path')} IS NOT NULL`;
  const partitions = new Map<string, PartitionValues>();
  for await (const rows of job.stream({ schema: ADD_COLUMNS, sql: query })) {
    for (const [texts, size, modificationTime, others] of rows as AddRow[]) {
      const pathEnd = texts.indexOf('\0');
      const partitionEnd = texts.indexOf('\0', pathEnd + 1);
      const partition = texts.slice(pathEnd + 1, partitionEnd);
      let partitionValues = partitions.get(partition);
      if (!partitionValues) partitions.set(partition, (partitionValues = JSON.parse(partition) as PartitionValues));
      const file = {
        path: texts.slice(0, pathEnd),
        partitionValues,
        size,
        modificationTime: modificationTime ?? 0,
        dataChange: false,
        stats: texts.slice(partitionEnd + 1) || undefined,
      };
      adds.push(others === null && size !== null ? file : readAdd({ ...file, ...JSON.parse(others ?? '{}') }));
    }
  }
}

/** Converts `stats_parsed` to the JSON that a commit would hold, without nulls or NaN and with ISO 8601 times. */
function statsJson(value: DuckSql, node: ParquetNode): DuckSql {
  if (node.children.length > 0) {
    const members = node.children.map(
      (each, index) => sql`${text(`${JSON.stringify(each.name)}:`)} || ${statsJson(fieldAt(value, index), each)}`,
    );
    return node.annotation === null
      ? sql`(CASE WHEN ${value} IS NOT NULL THEN '{' || concat_ws(',', ${members}) || '}' END)`
      : sql`NULL`;
  }
  const json = sql`CAST(to_json(${value}) AS VARCHAR)`;
  switch (node.physicalType) {
    case 'FLOAT':
    case 'DOUBLE':
      return sql`(CASE WHEN isfinite(${value}) THEN ${json} END)`;
    case 'INT96':
      return sql`(replace(rtrim(${json}, '"'), ' ', 'T') || 'Z"')`;
    case 'INT64':
      return sql`replace(replace(${json}, ' ', 'T'), '+00"', 'Z"')`;
    default:
      return json;
  }
}

import { field, INTEGER, LONG, type Schema, STRING } from '../../core/types.js';
import { type Row, rowToJson } from '../../core/values.js';
import { isRelation, type Job, type RowBlock, type RowSet } from '../../engine/job.js';
import { PROVENANCE } from '../../formats/decoder.js';
import { aliased, column, type DuckSql, type Relation, sql } from '../../relation/relation.js';
import { columnsOf, project, where } from '../../relation/select.js';
import type { Attempt, SourceBatch } from '../../stream/contracts/stages.js';
import { TRACE, traceOf } from '../trace.js';

/** The numbers of records to reject, each with a reason. A number may occur more than once. */
export const REJECT_LIST: Schema = [field('number', LONG), field('reason', STRING)];

/** Lists for rejection the records behind those rows that meet the condition. The rows end in TRACE. */
export function rejectsWhere(rows: Relation, condition: DuckSql, reason: DuckSql): Relation {
  return project(rows, REJECT_LIST, [traceOf(rows).number, reason], sql`WHERE ${condition}`);
}

/**
 * The records of a batch that have not been rejected so far. To number records, DuckDB must copy them into a table on
 * one thread. A large batch therefore starts without numbers and lines, and gets them only when a step must tell one
 * record from another.
 */
export class Records {
  /** The remaining records, each ending in TRACE. */
  rows: Relation;
  private readonly rejected = new Map<number, number>();

  private constructor(
    private readonly attempt: Attempt,
    private readonly numbered: Relation,
    public isNumbered: boolean,
    private readonly labels = traceOf(numbered).own,
  ) {
    const { own, input, time } = traceOf(numbered);
    const unknown = sql`CAST(NULL AS BIGINT)`;
    const values = [...columnsOf(own.length), input, unknown, unknown, time];
    this.rows = isNumbered ? numbered : project(numbered, numbered.schema, values);
  }

  /** `timeColumn` is the position of the event time. */
  static async ofBatch(attempt: Attempt, { schema, parts }: SourceBatch, timeColumn?: number): Promise<Records> {
    if (parts.some(isRelation)) {
      const rows = await attempt.job.union([...schema, ...PROVENANCE], parts);
      const time = timeColumn === undefined ? sql`CAST(NULL AS TIMESTAMPTZ)` : column(timeColumn);
      const values = [...columnsOf(rows.schema.length), sql`row_number() OVER ()`, time];
      return new Records(attempt, project(rows, [...schema, ...TRACE], values), false);
    }
    const rows = (parts as RowBlock[])
      .flatMap((block) => block.rows)
      .map((row, i) => [...row, BigInt(i + 1), timeColumn === undefined ? null : row[timeColumn]]);
    return new Records(attempt, await attempt.job.load([...schema, ...TRACE], [rows]), true);
  }

  /** Wraps rows that have no single input, such as groups. A reject shows their columns as `labels` names them. */
  static ofResults(attempt: Attempt, rows: Relation, labels: Schema): Records {
    const trace = [sql`CAST(NULL AS INTEGER)`, sql`CAST(NULL AS BIGINT)`, sql`row_number() OVER ()`];
    const values = [...columnsOf(rows.schema.length), ...trace, sql`CAST(NULL AS TIMESTAMPTZ)`];
    return new Records(attempt, project(rows, [...rows.schema, ...TRACE], values), false, labels);
  }

  async number(): Promise<void> {
    if (!this.isNumbered) this.rows = await this.attempt.job.materialize(this.numbered);
    this.isNumbered = true;
  }

  /** Moves the listed records to the rejects and returns their count. The records must be numbered. */
  async reject(rejectList: Relation): Promise<number> {
    const { job, rejects } = this.attempt;
    const { own, input, line, number } = traceOf(this.rows);
    const listed = await job.materialize(project(rejectList, REJECT_LIST, [sql`c0`, sql`min(c1)`], sql`GROUP BY c0`));
    const toReject = project(
      this.rows,
      [...own, ...PROVENANCE, REJECT_LIST[1]],
      [...columnsOf(own.length + PROVENANCE.length), sql`reason`],
      sql`JOIN (${listed.sql}) AS v(number, reason) ON v.number = ${number} ORDER BY ${input}, ${line}, ${number}`,
    );
    let count = 0;
    for await (const rows of job.stream(toReject)) {
      await rejects.reject(rows.map((row) => this.rejectOf(row)));
      count += rows.length;
    }
    // The rest is materialized, or DuckDB might evaluate the query on a rejected record before filtering it out.
    const isKept = sql`${number} NOT IN (SELECT v.c0 FROM ${aliased(listed, sql`v`)})`;
    if (count > 0) this.rows = await job.materialize(where(this.rows, isKept));
    return count;
  }

  /** Counts as dropped each record that was not rejected and yielded no row of `kept`, which ends in TRACE. */
  async dropAllBut(kept: RowSet, { inputs }: SourceBatch): Promise<void> {
    const { job, rejects } = this.attempt;
    const counts = isRelation(kept) ? await this.countInTable(job, kept) : countInMemory(kept);
    for (const [input, { rows }] of inputs.entries()) {
      const dropped = rows - (this.rejected.get(input) ?? 0) - (counts.get(input) ?? 0);
      if (dropped > 0) rejects.drop(input, dropped);
    }
  }

  private async countInTable(job: Job, rows: Relation): Promise<Map<number, number>> {
    const { input, number } = traceOf(rows);
    const count = this.isNumbered ? sql`count(DISTINCT ${number})` : sql`count(*)`;
    const schema = [field('input', INTEGER), field('records', LONG)];
    const found = await job.collect(project(rows, schema, [input, count], sql`GROUP BY ${input}`));
    return new Map(found.map(([from, records]) => [from as number, Number(records)]));
  }

  private rejectOf(row: Row): { input?: number; line?: number; text: string; reason: string } {
    const [input, line, reason] = row.slice(this.labels.length) as [number | null, bigint, string];
    const reject = { text: rowToJson(this.labels, row), reason };
    if (input === null) return reject;
    this.rejected.set(input, (this.rejected.get(input) ?? 0) + 1);
    return { ...reject, input, line: Number(line) };
  }
}

function countInMemory({ schema, rows }: RowBlock): Map<number, number> {
  const traces = rows.map((row) => row.slice(schema.length - TRACE.length));
  const inputOfRecord = new Map(traces.map(([input, , number]) => [number, input as number]));
  const counts = new Map<number, number>();
  for (const input of inputOfRecord.values()) counts.set(input, (counts.get(input) ?? 0) + 1);
  return counts;
}

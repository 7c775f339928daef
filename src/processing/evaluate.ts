/** Runs a query over records, and rejects those that it cannot take. */
import type { Job, RowSet } from '../engine/job.js';
import { countRows } from '../engine/totals.js';
import { type Relation, sql } from '../relation/relation.js';
import { findFailing, isQueryFailure } from './failures.js';
import type { Step } from './plan.js';
import { probesOf } from './probes.js';
import type { Records } from './records.js';
import type { Translator } from './translator.js';

/** A result up to this long is taken into memory, from where the sink can write it without DuckDB. */
const MAX_SMALL_ROWS = 2048;

/** A reason to reject records, beside the query's failing on them. */
export interface Screen {
  /** Verdicts, from the query's rows. */
  verdicts(rows: Relation): Promise<Relation | undefined> | Relation | undefined;
  /** Is told how many records it has cost. */
  onRejected?(records: number): void;
}

export interface Evaluation {
  /** Picks the records that the query sees. It is asked again whenever some have been rejected. */
  choose?(records: Relation): Promise<Relation>;
  screens?: readonly Screen[];
}

export class Evaluator {
  constructor(
    private readonly job: Job,
    private readonly translator: Translator,
    private readonly step: Step,
    private readonly records: Records,
  ) {}

  /** The query's rows in a table, and the records that it saw. A rejected record leaves no row behind. */
  async intoTable({ choose, screens = [] }: Evaluation = {}): Promise<{ chosen: Relation; rows: Relation }> {
    const { job, records } = this;
    // A record that was passed over for a rejected one gets its turn, so all are judged at once from then on.
    let judgesAll = false;
    for (;;) {
      const chosen = choose && !judgesAll ? await choose(records.rows) : records.rows;
      const query = await this.translator.rowsOf(this.step, chosen);
      const rows = query === chosen && records.isNumbered ? chosen : await this.unlessFailing(job.materialize(query));
      if (!rows) continue;
      const isClean = await this.screen(rows, screens);
      if (isClean && !judgesAll) return { chosen, rows };
      judgesAll = choose !== undefined && !judgesAll;
    }
  }

  /** For a batch that came in memory: the query's rows, in memory too unless they are many. */
  async intoMemory(): Promise<RowSet> {
    for (;;) {
      const query = await this.translator.rowsOf(this.step, this.records.rows);
      const limited = { schema: query.schema, sql: sql`SELECT * FROM (${query.sql}) LIMIT ${MAX_SMALL_ROWS + 1}` };
      const rows = await this.unlessFailing(this.job.collect(limited));
      if (rows) return rows.length > MAX_SMALL_ROWS ? (await this.intoTable()).rows : { schema: query.schema, rows };
    }
  }

  /** After a failure it gives nothing, and has made some progress towards a try that works. */
  private async unlessFailing<T>(running: Promise<T>): Promise<T | undefined> {
    const { job, translator, step, records } = this;
    try {
      return await running;
    } catch (error) {
      if (!isQueryFailure(error)) throw error;
      if (!records.isNumbered) return void (await records.number());
      const query = (some: Relation): Promise<Relation> => translator.rowsOf(step, some);
      if ((await records.reject(await findFailing(job, records.rows, query, probesOf(translator, step)))) > 0)
        return undefined;
      throw error;
    }
  }

  /** Whether the screens let all rows pass. */
  private async screen(rows: Relation, screens: readonly Screen[]): Promise<boolean> {
    const { job, records } = this;
    let isClean = true;
    for (const screen of screens) {
      const verdicts = await screen.verdicts(rows);
      if (!verdicts || (await countRows(job, verdicts)) === 0) continue;
      if (!records.isNumbered) return records.number().then(() => false);
      const rejected = await records.reject(verdicts);
      screen.onRejected?.(rejected);
      isClean = false;
    }
    return isClean;
  }
}

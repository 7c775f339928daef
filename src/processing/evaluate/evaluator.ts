/** Runs a query over a batch's records, and rejects the records on which it fails. */
import type { Job, RowSet } from '../../engine/job.js';
import { countRows } from '../../engine/totals.js';
import { type Relation, sql } from '../../relation/relation.js';
import type { Step } from '../query/steps.js';
import type { Translator } from '../query/translator.js';
import { findFailing, isQueryFailure } from './failures.js';
import { probesOf } from './probes.js';
import type { Records } from './records.js';

/** A result of up to this many rows is kept in memory, so that the sink can write it without DuckDB. */
const MAX_SMALL_ROWS = 2048;

/** A check of the query's result rows that can reject the records behind them. */
export interface RowCheck {
  findRejects(rows: Relation): Promise<Relation | undefined> | Relation | undefined;
  /** Called with the number of records that this check has rejected. */
  onRejected?(records: number): void;
}

export interface Evaluation {
  /** Selects the records that the query sees. It is called again after any records have been rejected. */
  choose?(records: Relation): Promise<Relation>;
  checks?: readonly RowCheck[];
}

export class Evaluator {
  constructor(
    private readonly job: Job,
    private readonly translator: Translator,
    private readonly step: Step,
    private readonly records: Records,
  ) {}

  /** Returns the query's result as a table, with the records that it saw. A rejected record yields no row. */
  async intoTable({ choose, checks = [] }: Evaluation = {}): Promise<{ chosen: Relation; rows: Relation }> {
    const { job, records } = this;
    // Rejecting a record lets `choose` pick its duplicate, which may be bad too. So after a rejection all the records
    // are checked in one round, and not one duplicate for each round.
    let checksAll = false;
    for (;;) {
      const chosen = choose && !checksAll ? await choose(records.rows) : records.rows;
      const query = await this.translator.rowsOf(this.step, chosen);
      const rows = query === chosen && records.isNumbered ? chosen : await this.unlessFailing(job.materialize(query));
      if (!rows) continue;
      const isClean = await this.applyChecks(rows, checks);
      if (isClean && !checksAll) return { chosen, rows };
      checksAll = choose !== undefined && !checksAll;
    }
  }

  /** Evaluates a small batch. The result stays in memory unless it has many rows. */
  async intoMemory(): Promise<RowSet> {
    for (;;) {
      const query = await this.translator.rowsOf(this.step, this.records.rows);
      const limited = { schema: query.schema, sql: sql`SELECT * FROM (${query.sql}) LIMIT ${MAX_SMALL_ROWS + 1}` };
      const rows = await this.unlessFailing(this.job.collect(limited));
      if (rows) return rows.length > MAX_SMALL_ROWS ? (await this.intoTable()).rows : { schema: query.schema, rows };
    }
  }

  /** If the query fails, numbers the records or rejects the failing ones, and returns undefined for a new try. */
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

  /** Rejects the records that fail a check, and returns true if there were none. */
  private async applyChecks(rows: Relation, checks: readonly RowCheck[]): Promise<boolean> {
    const { job, records } = this;
    let isClean = true;
    for (const check of checks) {
      const rejectList = await check.findRejects(rows);
      if (!rejectList || (await countRows(job, rejectList)) === 0) continue;
      if (!records.isNumbered) return records.number().then(() => false);
      const rejected = await records.reject(rejectList);
      check.onRejected?.(rejected);
      isClean = false;
    }
    return isClean;
  }
}

/** Finds the records on which a query fails. DuckDB says only that some record does. */
import { isKind, type SiltError, unless } from '../../core/errors.js';
import type { Row } from '../../core/values.js';
import type { Position } from '../../dialect/ast.js';
import type { Job } from '../../engine/job.js';
import { totals } from '../../engine/totals.js';
import { aliased, type Relation, sql, text } from '../../relation/relation.js';
import { columnsOf } from '../../relation/select.js';
import { unionAll } from '../../relation/union.js';
import { traceOf } from '../trace.js';
import { REJECT_LIST, rejectsWhere } from './records.js';

/** This many failing records are found by bisection, each with its own message, before the probes are tried. */
const FEW_FAILURES = 8;
/** Finding a record costs several statements. Past this many, the ranges that still fail are rejected whole. */
const MANY_FAILURES = 5000;

/** Applies the query to some records. Both the records and the result end in TRACE. */
export type RowQuery = (records: Relation) => Promise<Relation>;

/** Finds, in one statement, all the records for which one expression of the query fails. */
export interface Probe {
  at: Position;
  /** Selects the rows of the failing records. This query may fail too. */
  failing: RowQuery;
}

interface FailingRange {
  first: number;
  last: number;
  failure: SiltError;
}

export function isQueryFailure(error: unknown): error is SiltError {
  return isKind(error, 'invalid');
}

/** Lists some or all of the numbered records on which the query fails. Throws if it fails even on no records. */
export async function findFailing(
  job: Job,
  records: Relation,
  query: RowQuery,
  probes: readonly Probe[],
  mostToFind = MANY_FAILURES,
): Promise<Relation> {
  const search = new Search(job, records, query);
  await search.begin();
  await search.bisect(FEW_FAILURES);
  for (const probe of search.open.length > 0 ? probes : []) {
    const probed = await search.probe(probe);
    if (probed) return search.rejectList([probed]);
  }
  await search.bisect(mostToFind);
  const { number } = traceOf(records);
  const rest = search.open.map(({ first, last, failure }) => {
    const reason = `The query fails on too many records to find each, and this one lies among them: ${explain(failure)}`;
    return rejectsWhere(records, sql`${number} BETWEEN ${first} AND ${last}`, text(reason));
  });
  return search.rejectList(rest);
}

function explain({ code, message }: SiltError): string {
  return `[${code}] ${message}`;
}

class Search {
  /** The ranges of record numbers that are known to hold a failure. The earliest range comes last. */
  readonly open: FailingRange[] = [];
  private readonly found: Row[] = [];

  constructor(
    private readonly job: Job,
    private readonly records: Relation,
    private readonly query: RowQuery,
  ) {}

  async begin(): Promise<void> {
    const failure = await this.failureIn(1, 0);
    if (failure) throw failure;
    const [last] = await totals(this.job, this.records, sql`max(${traceOf(this.records).number})`);
    await this.examine(1, last);
  }

  async bisect(enough: number): Promise<void> {
    while (this.open.length > 0 && this.found.length < enough) {
      const { first, last, failure } = this.open.pop() as FailingRange;
      if (first === last) this.found.push([BigInt(first), `The query fails: ${explain(failure)}`]);
      else {
        const middle = Math.floor((first + last) / 2);
        await this.examine(middle + 1, last);
        await this.examine(first, middle);
      }
    }
  }

  async probe({ at, failing }: Probe): Promise<Relation | undefined> {
    const found = failing(this.records).then((query) => this.job.materialize(query));
    const rows = await unless(['invalid', 'unsupported'], found);
    if (!rows) return undefined;
    const { number } = traceOf(rows);
    const [first, last] = await totals(this.job, rows, sql`min(${number})`, sql`max(${number})`);
    // The query as a whole may never evaluate the expression for these records.
    const failure = first > 0 && (await this.failureIn(last, last)) && (await this.failureIn(first, first));
    if (!failure) return undefined;
    const reason = `The query fails at line ${at.line}, column ${at.column}. For the first such record: ${explain(failure)}`;
    const isNew = sql`${number} NOT IN (${this.found.map(([each]) => sql`${each as bigint}`)})`;
    return rejectsWhere(rows, isNew, text(reason));
  }

  async rejectList(more: readonly Relation[]): Promise<Relation> {
    return unionAll(REJECT_LIST, [await this.job.load(REJECT_LIST, [this.found]), ...more]);
  }

  private async examine(first: number, last: number): Promise<void> {
    const failure = await this.failureIn(first, last);
    if (failure) this.open.push({ first, last, failure });
  }

  private async failureIn(first: number, last: number): Promise<SiltError | undefined> {
    const { job, records, query } = this;
    // The limit keeps the query's own filters from being evaluated before this one.
    const range = sql`SELECT * FROM ${aliased(records, sql`t`)}
      WHERE ${traceOf(records).number} BETWEEN ${first} AND ${last} LIMIT ${last - first + 1}`;
    const rows = await query({ schema: records.schema, sql: range });
    try {
      await job.run(sql`SELECT max(hash(${columnsOf(rows.schema.length)})) FROM ${aliased(rows, sql`t`)}`);
      return undefined;
    } catch (error) {
      if (isQueryFailure(error)) return error;
      throw error;
    }
  }
}

import { field, STRING } from '../../core/types.js';
import { cases } from '../../dialect/semantics/emit.js';
import { column, type Relation, sql, text } from '../../relation/relation.js';
import { project, where } from '../../relation/select.js';
import { completeRows } from '../../table/staging/complete.js';
import { rulesOf } from '../../table/staging/rules.js';
import type { Target } from '../../table/target.js';

/**
 * Finds the rows that break a constraint, before they are staged. The last column of `rows` identifies each row, and
 * the result holds that id and the reason. Returns undefined if the table has no constraints.
 */
export async function findViolations({ metadata }: Target, rows: Relation): Promise<Relation | undefined> {
  const rules = await rulesOf(metadata);
  if (rules.length === 0) return undefined;
  const whole = await completeRows(metadata, rows, { trailing: 1, lenient: true, copied: false });
  const last = whole.schema.length - 1;
  const reason = cases(rules.map(({ holds, reason }) => [sql`TRY(${holds}) IS NOT TRUE`, text(reason)]));
  const judged = project(whole, [whole.schema[last], field('reason', STRING)], [column(last), reason]);
  return where(judged, sql`c1 IS NOT NULL`);
}

import { field, STRING } from '../../core/types.js';
import { cases } from '../../dialect/semantics/emit.js';
import { column, type Relation, sql, text } from '../../relation/relation.js';
import { project, where } from '../../relation/select.js';
import { complete } from '../../table/staging/complete.js';
import { rulesOf } from '../../table/staging/rules.js';
import type { Target } from '../../table/target.js';

/**
 * The rows that staging would refuse, for whoever must know that beforehand. They end in a column that names them, and
 * the result has that name and the reason. Undefined if the table has no rules.
 */
export async function refusals({ metadata }: Target, rows: Relation): Promise<Relation | undefined> {
  const rules = await rulesOf(metadata);
  if (rules.length === 0) return undefined;
  const whole = await complete(metadata, rows, { trailing: 1, lenient: true, copied: false });
  const last = whole.schema.length - 1;
  const reason = cases(rules.map(({ holds, reason }) => [sql`TRY(${holds}) IS NOT TRUE`, text(reason)]));
  const judged = project(whole, [whole.schema[last], field('reason', STRING)], [column(last), reason]);
  return where(judged, sql`c1 IS NOT NULL`);
}

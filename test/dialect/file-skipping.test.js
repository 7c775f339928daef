import t from 'tap';
import { parseSchema } from '#silt/core/ddl.js';
import { parseExpression, parseQuery } from '#silt/dialect/parser.js';
import { skippingFilter, translateQuery } from '#silt/dialect/translate.js';
import { createEngine } from '#silt/engine/engine.js';
import { tempFolder } from '../support/folders.js';
import { seeded } from '../support/random.js';

const engine = createEngine({ scratchDir: tempFolder() });
t.teardown(() => engine.close());

function show(filter) {
  if (!filter || filter.kind === 'unknown') return '?';
  const { kind, column, operands, operand, op, literal, literals, prefix } = filter;
  if (operands) return `(${operands.map(show).join(` ${kind} `)})`;
  if (operand) return `not ${show(operand)}`;
  return [column.join('.'), op ?? kind, literal?.value, literals?.map(({ value }) => value), prefix]
    .filter((part) => part !== undefined)
    .join(' ');
}

t.test('a skipping filter keeps the parts of a condition that compare columns with constants', async (t) => {
  const options = { qualifier: ['db', 't'], others: ['s'], now: 86_400_000 * 100, params: { n: 5 } };
  for (const [condition, expected] of [
    ['1 < t.a AND db.t.b <> :n', '(a > 1 and b != 5)'],
    ['pos.lat BETWEEN 1 AND 2 + 3', '(pos.lat >= 1 and pos.lat <= 5)'],
    ["a IN (1, 2L) OR NOT b LIKE 'x%'", '(a in 1,2 or not b startsWith x)'],
    ['a IS NOT NULL AND flag AND a + 1 = 2', '((not a isNull and flag = true) and ?)'],
    ['y = year(now()) AND ts > timestamp_millis(5)', '(y = 1970 and ts > 5000)'],
    ["day >= trunc(now(), 'month') AND ts < timestamp_seconds(2)", '(day >= 90 and ts < 2000000)'],
    ["day >= current_date - INTERVAL 7 DAYS AND day < to_date('1970-01-11')", '(day >= 93 and day < 10)'],
    ["s.a = 1 OR a = b OR a LIKE 'x_%' OR a IN (1, '2') OR a = (SELECT 1) OR a = concat(user, '')", '?'],
  ]) {
    t.equal(show(skippingFilter(parseExpression(condition), options)), expected, condition);
  }
});

const TABLES = { a: parseSchema('k INT, x INT'), b: parseSchema('k INT, y INT'), c: parseSchema('j INT, z INT') };

t.test('each side of a join gets the conditions that hold for it', async (t) => {
  for (const [sql, expected] of [
    ['SELECT 1 FROM a JOIN b ON a.k = b.k AND b.y = 2 WHERE a.x = 1', 'a: x = 1, b: (? and y = 2)'],
    ['SELECT 1 FROM a LEFT JOIN b ON a.x = 1 AND b.y = 2 WHERE b.k IS NULL', 'a: ?, b: (? and y = 2)'],
    ['SELECT 1 FROM a FULL JOIN b ON a.x = 1 WHERE b.y = 2', 'a: ?, b: ?'],
    [
      'WITH b AS (SELECT * FROM a WHERE x = 1) SELECT 1 FROM b WHERE k IN (SELECT j FROM c WHERE z = 3)',
      'a: x = 1, c: z = 3',
    ],
    ['SELECT 1 FROM a t(x, k) WHERE x = 1', 'a: ?'],
    ['SELECT 1 FROM (SELECT k AS x, x + 1 AS k FROM a) t WHERE t.x = 1 AND k = 2', 'a: k = 1'],
    [
      'WITH u AS (TABLE a), v AS (SELECT k, max(x) AS x FROM u GROUP BY k) FROM v SELECT 1 WHERE k = 1 AND x = 2',
      'a: k = 1',
    ],
    ['SELECT 1 FROM (SELECT b.* FROM a, b) WHERE k = 1', 'a: ?, b: k = 1'],
    ['WITH u AS (TABLE a) SELECT 1 FROM u, u v WHERE u.k = 1', 'a: ?'],
    ['WITH a AS (SELECT * FROM a) SELECT 1 FROM (WITH a AS (TABLE a) TABLE a) WHERE k = 1', 'a: k = 1'],
    ['WITH u(x, k) AS (TABLE a) SELECT 1 FROM u WHERE k = 1', 'a: ?'],
    ['SELECT 1 FROM (SELECT * EXCEPT (x) FROM a), (SELECT y AS x FROM b) WHERE x = 1', 'a: ?, b: y = 1'],
    ['SELECT 1 FROM (SELECT * FROM a LIMIT 1) WHERE k = 1', 'a: ?'],
    ['SELECT 1 FROM (SELECT k, sum(x) OVER () FROM a) WHERE k = 1', 'a: ?'],
    ['SELECT 1 FROM (SELECT k, sum(x) FROM a GROUP BY ROLLUP (k)) WHERE k IS NULL', 'a: ?'],
  ]) {
    const asked = [];
    const resolve = async ({ name: [name] }, { filter }) => {
      asked.push(`${name}: ${show(filter)}`);
      return { schema: TABLES[name], sql: 'SELECT 1, 1' };
    };
    await translateQuery(parseQuery(sql), { resolve });
    t.equal(asked.join(', '), expected, sql);
  }
});

/** The truth values that a filter could have for a row. */
function outcomes(filter, schema, row) {
  const index = filter.column?.length === 1 ? schema.findIndex(({ name }) => name === filter.column[0]) : -1;
  const value = row[index];
  if (filter.kind === 'not') return outcomes(filter.operand, schema, row).map((each) => (each === null ? null : !each));
  if (filter.operands) {
    const deciding = filter.kind === 'or';
    const combine = (a, b) =>
      a === deciding || b === deciding ? deciding : a === null || b === null ? null : !deciding;
    return filter.operands
      .map((each) => outcomes(each, schema, row))
      .reduce((all, next) => all.flatMap((a) => next.map((b) => combine(a, b))));
  }
  if (index < 0) return [true, false, null];
  if (filter.kind === 'isNull') return [value === null];
  return [value === null ? null : filter.op === '=' ? value === filter.literal.value : value < filter.literal.value];
}

t.test('leaving out the rows that a filter rules out never changes an answer', (t) =>
  engine.withJob({ kind: 'query' }, async (job) => {
    const values = [0, 1, 2, null];
    const everyRow = values.flatMap((first) => values.map((second) => [first, second]));
    const [changed, dropped] = [[], []];
    for (let seed = 0; seed < 150; seed++) {
      const random = seeded(seed);
      const condition = (names, depth = 2) => {
        if (depth === 0 || random.chance(0.3))
          return `${random.pick(names)} ${random.pick(['= 1', '< 2', 'IS NULL', 'IS NOT NULL'])}`;
        const [left, right] = [condition(names, depth - 1), condition(names, depth - 1)];
        return random.pick([
          `(${left} AND ${right})`,
          `(${left} AND ${right})`,
          `(${left} OR ${right})`,
          `NOT (${left})`,
        ]);
      };
      const kinds = ['INNER', 'LEFT', 'RIGHT', 'FULL', 'SEMI', 'ANTI'];
      const [first, second, using] = [random.pick(kinds), random.pick(kinds), random.chance(0.4)];
      const visible = (kind, names) => (['SEMI', 'ANTI'].includes(kind) ? [] : names);
      const names = ['a.k', 'x', ...(using ? ['k'] : []), ...visible(first, ['b.k', 'y'])];
      const [a, b] = [
        ['a', 'x'],
        ['b', 'y'],
      ].map(([table, other]) =>
        random.pick([
          table,
          table,
          `(SELECT DISTINCT * FROM ${table}) ${table}`,
          `(WITH w AS (SELECT ${other} AS k, k AS ${other} FROM ${table}) SELECT w.* FROM w) ${table}`,
          `(SELECT k, min(${other}) AS ${other} FROM ${table} GROUP BY k) ${table}`,
          `(SELECT k, ${other} FROM ${table} GROUP BY CUBE (k, ${other})) ${table}`,
          `(SELECT k, int(count(*) OVER () % 3) AS ${other} FROM ${table}) ${table}`,
          `(SELECT * FROM ${table} ORDER BY ALL LIMIT 3) ${table}`,
          `(SELECT k, z AS ${other} FROM ${table} LEFT JOIN c ON k = j) ${table}`,
        ]),
      );
      const sql = `SELECT * FROM ${a} ${first} JOIN ${b} ${using ? 'USING (k)' : `ON a.k = b.k AND ${condition(['x', 'y'])}`}
        ${second} JOIN c ON x = j AND ${condition([...names, 'z'])} WHERE ${condition([...names, ...visible(second, ['z'])])}`;
      const rows = Object.fromEntries(
        Object.keys(TABLES).map((name) => [name, everyRow.filter(() => random.chance(0.4))]),
      );
      const answer = async (skips) => {
        const resolve = async ({ name: [name] }, { filter }) => {
          const kept = rows[name].filter(
            (row) => !skips || !filter || outcomes(filter, TABLES[name], row).includes(true),
          );
          if (kept.length < rows[name].length) dropped.push(seed);
          const tuples = [[9, 9], ...kept].map((row) => `(${row.map(String)})`);
          return { schema: TABLES[name], sql: `FROM (VALUES ${tuples}) OFFSET 1` };
        };
        return String(
          (await job.collect(await translateQuery(parseQuery(sql), { resolve })))
            .map((row) => JSON.stringify(row))
            .sort(),
        );
      };
      if ((await answer(true)) !== (await answer(false))) changed.push({ seed, sql });
    }
    t.same(changed, []);
    t.ok(dropped.length > 50, 'and the filters do rule rows out');
  }),
);

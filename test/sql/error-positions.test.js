import t from 'tap';
import { parseQuery } from '#silt/dialect/parser.js';
import { translateQuery } from '#silt/dialect/translate.js';
import { tempSql } from '../support/sql.js';

t.test('a failure at run time reports the position of its expression', async (t) => {
  const { rows, table } = await tempSql(t);
  await rows(`CREATE TABLE t (id INT, n INT, s STRING, half DOUBLE GENERATED ALWAYS AS (1 / (id - 9)));
    INSERT INTO t (id, n, s) VALUES (1, 0, '1'), (2, 5, 'x');
    CREATE VIEW inner_view AS SELECT id / n AS ratio FROM t;
    CREATE TEMP VIEW outer_view AS SELECT * FROM inner_view`);

  // The expected position is marked with ^.
  for (const [marked, code] of [
    ['SELECT id / 2,\n  1 + ^id / n FROM t', 'DIVIDE_BY_ZERO'],
    ['SELECT CAST(id AS STRING), ^CAST(s AS INT) FROM t', 'CAST_INVALID_INPUT'],
    ['SELECT id FROM t WHERE id > 0 AND ^s > 0', 'CAST_INVALID_INPUT'],
    ['SELECT max(s), ^sum(s) FROM t', 'CAST_INVALID_INPUT'],
    ['SELECT array(1, 2, 3)[id], ^array(1)[id] FROM t', 'INVALID_ARRAY_INDEX'],
    ["SELECT upper(^to_date(s, 'y')) FROM t", 'CANNOT_PARSE_TIMESTAMP'],
    ['SELECT CASE WHEN n <> 0 THEN id / n END, ^id / n FROM t', 'DIVIDE_BY_ZERO'],
    ['SELECT sum(id / n) FILTER (WHERE n <> 0), sum(^id / n) FROM t', 'DIVIDE_BY_ZERO'],
    ['SELECT transform(array(id), x -> 1 / x), transform(array(n), x -> ^1 / x) FROM t', 'DIVIDE_BY_ZERO'],
    ['SELECT id % n FROM t WHERE n > 0;\nWITH w AS (SELECT ^id % n AS r FROM t) TABLE w', 'REMAINDER_BY_ZERO'],
    ['SELECT id / n, count(*) FROM t GROUP BY ^id / n', 'DIVIDE_BY_ZERO'],
    ['SELECT 1;\nSELECT ratio FROM ^outer_view', 'DIVIDE_BY_ZERO'],
    ['UPDATE t SET id = id + 1, n = ^s', 'CAST_INVALID_INPUT'],
    ['DELETE FROM t\nWHERE ^id / n > 1', 'DIVIDE_BY_ZERO'],
    ['INSERT INTO t (id) SELECT ^CAST(s AS INT) FROM t', 'CAST_INVALID_INPUT'],
    ["INSERT INTO t (id) VALUES (3),\n (^int('y'))", 'CAST_INVALID_INPUT'],
    ['CREATE TABLE u AS SELECT ^id / n AS ratio FROM t', 'DIVIDE_BY_ZERO'],
    ['MERGE INTO t USING t s ON t.id = s.id\nWHEN MATCHED THEN UPDATE SET n = ^s.id div s.n', 'DIVIDE_BY_ZERO'],
    ['MERGE INTO t USING (SELECT ^int(s) AS k FROM t) ON id = k WHEN MATCHED THEN DELETE', 'CAST_INVALID_INPUT'],
    // DuckDB's own errors, and errors in an expression that the table stores, get the statement's position.
    ['SELECT 1;\n  ^SELECT id + 2147483647 FROM t', 'ARITHMETIC_OVERFLOW'],
    ['SELECT 1;\n  ^INSERT INTO t (id) VALUES (9)', 'DIVIDE_BY_ZERO'],
  ]) {
    const before = marked.split('^')[0];
    const lines = before.split('\n');
    const details = {
      statementIndex: before.split(';').length - 1,
      line: lines.length,
      column: lines.at(-1).length + 1,
    };
    await t.rejects(rows(marked.replace('^', '')), { code, details, message: /^[^@<]+$/ }, marked);
  }
  t.equal((await (await table('t')).snapshot()).version, 1, 'and commits nothing');
  await t.rejects(rows('SELECT n * 1000000000 FROM t'), { message: 'An integer overflowed in 5 * 1000000000.' });
  t.strictSame(await rows('SELECT listagg(DISTINCT 4 / id) WITHIN GROUP (ORDER BY string(4 / id)) FROM t'), [
    ['2.04.0'],
  ]);
});

t.test('positions leave equal expressions equal, and are absent unless asked for', async (t) => {
  const from = "FROM VALUES ('1', 2) t(s, n)";
  const translated = async (text, mapPosition) => (await translateQuery(parseQuery(text), { mapPosition })).sql;
  const places = async (text) => new Set((await translated(text, (at) => at)).match(/@\d+,\d+/g)).size;
  t.equal(await places(`SELECT sum(s), avg(s), max(s * 1.5) ${from}`), 1);
  t.equal(await places(`SELECT sum(1 / n) ${from} HAVING if(true, sum(1 / n), 0) > 0`), 1);
  t.equal(await translated(`SELECT 1 / n ${from}`), await translated(`\nSELECT  1/n ${from}`));
});

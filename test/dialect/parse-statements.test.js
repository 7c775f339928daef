import t from 'tap';
import { SiltError } from '#silt/core/errors.js';
import { parseStatements } from '#silt/dialect/statements/parse.js';

import { seeded } from '../support/random.js';
import { readStatements } from '../support/statements.js';

const parse = (text) => [...parseStatements(text)].map(({ statement }) => statement);

function failure(text) {
  try {
    parse(text);
  } catch (error) {
    return { code: error.code, ...error.details };
  }
}

t.test('statements end at semicolons outside quotes and comments', async (t) => {
  const text = "; SELECT ';' -- ;\n;; USE `a;b` /* ; */ ; SET x.y = a 'b;c' ;\n-- the end";
  t.match(
    [...parseStatements(text)],
    [
      { statement: { kind: 'query' }, last: false },
      { statement: { kind: 'use', database: ['a;b'], at: { line: 2, column: 4 } }, last: false },
      { statement: { kind: 'set', key: 'x.y', value: "a 'b;c'" }, last: true },
    ],
  );
  const statements = parseStatements("USE a; SELECT 'never closed");
  t.equal(statements.next().value.statement.kind, 'use', 'a later syntax error does not stop an earlier statement');
  t.throws(() => statements.next(), { code: 'PARSE_SYNTAX_ERROR' });
});

t.test('forms that look alike are told apart', async (t) => {
  const cases = {
    'DESCRIBE history': { kind: 'describe-table', table: { name: ['history'] } },
    "DESCRIBE HISTORY '/a' LIMIT 2": { kind: 'describe-history', table: { path: '/a' }, limit: 2 },
    'DESC TABLE query': { kind: 'describe-table', table: { name: ['query'] } },
    'DESC QUERY (SELECT 1)': { kind: 'describe-query' },
    'USE schema': { database: ['schema'] },
    'SHOW COLUMNS IN t IN d': { table: { name: ['d', 't'] } },
    'INSERT INTO t (SELECT 1)': { columns: undefined },
    'INSERT INTO t (a) (SELECT 1)': { columns: ['a'] },
    'WITH a (x) AS (SELECT (1)), b AS (SELECT 2) INSERT INTO t TABLE a': { kind: 'insert', query: { with: [{}, {}] } },
    'WITH a AS (SELECT 1) SELECT (1) merge': { kind: 'query' },
    'CREATE TABLE t (a INT) PARTITIONED BY (b DATE)': { columns: [{ name: 'a' }, { name: 'b' }], partitionBy: ['b'] },
    "CREATE TABLE t USING delta OPTIONS (PATH '/a', k 1)": { location: '/a', properties: { k: '1' } },
    'CREATE TABLE t (a INT, b INT GENERATED ALWAYS AS (a + 1) NOT NULL)': {
      columns: [{}, { nullable: false, metadata: { 'delta.generationExpression': 'a + 1' } }],
    },
    'CREATE VIEW v (a, b) AS SELECT 1, 2 -- why': { columns: ['a', 'b'], text: 'SELECT 1, 2' },
    'OPTIMIZE t WHERE d = 1 ZORDER BY a, b.c INTO 2 FILES': { zOrderBy: [['a'], ['b', 'c']], files: 2 },
    'VACUUM t DRY RUN RETAIN 0.5 HOURS': { retainHours: 0.5, dryRun: true },
    'RESTORE t VERSION AS OF 3': { asOf: { version: 3 }, table: { asOf: undefined } },
  };
  for (const [text, expected] of Object.entries(cases)) t.hasStrict(parse(text)[0], expected, text);
});

t.test('a syntax error has its line and column', async (t) => {
  const cases = [
    ['UPDATE t\n  SET a 1', 'PARSE_SYNTAX_ERROR', 2, 9],
    ['DELETE FROM t x y', 'PARSE_SYNTAX_ERROR', 1, 17],
    ['DELETE FROM t VERSION AS OF 1', 'UNSUPPORTED_FEATURE', 1, 13],
    ['CREATE TABLE t (a INT) CLUSTER BY (a)', 'UNSUPPORTED_FEATURE', 1, 24],
    ["CREATE TABLE t LOCATION '/a' LOCATION '/b'", 'DUPLICATE_CLAUSES', 1, 30],
    ['MERGE INTO t USING s ON a WHEN NOT MATCHED THEN INSERT (a) VALUES (1, 2)', 'INSERT_COLUMN_ARITY_MISMATCH', 1, 60],
    ['OPTIMIZE t INTO 0 FILES', 'PARSE_SYNTAX_ERROR', 1, 17],
  ];
  for (const [text, code, line, column] of cases) t.same(failure(text), { code, line, column }, text);
});

t.test('damaged statements give a tree or an error with a position', async (t) => {
  const samples = readStatements().map(({ sql }) => sql.match(/\w+|\s+|\W/g));
  const pieces = samples.flat();
  const faults = [];
  let parsed = 0;
  for (let seed = 0; seed < 10_000; seed++) {
    const random = seeded(seed);
    const tokens = [...random.pick(samples)];
    for (let edits = 1 + random.int(3); edits > 0; edits--) {
      const added = random.chance(0.6) ? [random.pick(pieces)] : [];
      tokens.splice(random.int(tokens.length + 1), random.chance(0.1) ? Infinity : random.int(3), ...added);
    }
    try {
      parsed += parse(tokens.join('')).length;
    } catch (error) {
      if (!(error instanceof SiltError && error.details.line >= 1)) faults.push({ seed, text: tokens.join(''), error });
    }
  }
  t.same(faults.slice(0, 3), []);
  t.ok(parsed > 500, 'many of them are still statements');
});

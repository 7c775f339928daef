import t from 'tap';
import { parseDatePattern } from '#silt/core/time/date-pattern.js';
import { formatSchema, parseSchema } from '#silt/core/ddl.js';
import { SiltError } from '#silt/core/errors.js';
import { sameSchema } from '#silt/core/types.js';
import { FUNCTIONS } from '#silt/dialect/functions/library.js';
import { parseQuery } from '#silt/dialect/parser.js';
import { parseStatements } from '#silt/dialect/statements/parse.js';
import { translateQuery } from '#silt/dialect/translate.js';
import { createEngine } from '#silt/engine/engine.js';
import { tempFolder } from '../support/folders.js';
import { answerer, readCorpus, TABLES } from '../support/queries.js';
import { seeded } from '../support/random.js';

/** Multiplies the number of cases, for a longer run. Raise TAP_TIMEOUT with it. */
const SCALE = Number(process.env.FUZZ_SCALE ?? 1);

const engine = createEngine({ scratchDir: tempFolder() });
t.teardown(() => engine.close());

const ODD = [
  "'",
  '"',
  '`',
  '(',
  ')',
  '[',
  ']',
  '<',
  '>',
  ',',
  '.',
  '*',
  ':',
  ';',
  '\\',
  '/*',
  '--',
  '\0',
  '\ud800',
  '😀',
  '1e999',
  '-',
  'NULL',
  '__proto__',
  'constructor',
];

function piecesOf(text) {
  return text.match(/'[^']*'|\w+|\S/g);
}

/** A sample with a few of its pieces dropped, doubled, or replaced by those of another. */
function mutated(random, samples, separator = ' ') {
  const pieces = piecesOf(random.pick(samples));
  for (let edits = 1 + random.int(3); edits > 0; edits--) {
    const other = random.chance(0.25) ? random.pick(ODD) : random.pick(piecesOf(random.pick(samples)));
    pieces.splice(random.int(pieces.length + 1), random.int(2), ...(random.chance(0.7) ? [other] : []));
  }
  return pieces.join(separator);
}

/** The inputs on which `work` neither succeeds nor throws one of our own errors. Both outcomes must occur. */
async function crashes(t, count, make, work) {
  const found = [];
  const outcomes = new Set();
  for (let seed = 0; seed < count * SCALE; seed++) {
    const input = make(seeded(seed));
    try {
      await work(input);
      outcomes.add('value');
    } catch (error) {
      outcomes.add('error');
      if (!(error instanceof SiltError)) found.push({ seed, input, error: error.stack.slice(0, 300) });
    }
  }
  t.same(found.slice(0, 20), []);
  t.equal(outcomes.size, 2);
}

const schemas = new Map();
for (const [name, sql] of TABLES) schemas.set(name, await translateQuery(parseQuery(sql), {}));
const resolve = async ({ name }) => schemas.get(name?.at(-1)) ?? schemas.get('readings');
const translate = (sql) => translateQuery(parseQuery(sql), { resolve });
const queries = readCorpus()
  .map(({ sql }) => sql)
  .filter((sql) => sql.length < 300);

t.test('a damaged query gives a translation or a clear error', (t) =>
  crashes(t, 10_000, (random) => mutated(random, queries), translate),
);

t.test('a damaged statement gives a tree or a clear error', (t) => {
  const statements = [
    "CREATE OR REPLACE TABLE db.t (a INT NOT NULL COMMENT 'x', b ARRAY<DECIMAL(5,2)>) USING DELTA PARTITIONED BY (a) LOCATION '/x' TBLPROPERTIES ('k' = 'v')",
    'MERGE INTO t USING (SELECT 1 a) s ON t.a = s.a WHEN MATCHED AND a > 1 THEN UPDATE SET * WHEN NOT MATCHED THEN INSERT (a) VALUES (1)',
    'INSERT OVERWRITE t PARTITION (a = 1) VALUES (1); UPDATE delta.`/x` SET a.b = 1 WHERE c; DELETE FROM t',
    'ALTER TABLE t ADD CONSTRAINT c CHECK (a > 0); RESTORE t TO VERSION AS OF 1; SET a.b = c; DESCRIBE HISTORY t LIMIT 1',
    "OPTIMIZE t WHERE a = 1 ZORDER BY (b); VACUUM t RETAIN 1 HOURS DRY RUN; SELECT TOP 1 * FROM OPENROWSET(BULK '/x', FORMAT = 'CSV') WITH (a INT 1) AS [r]",
  ];
  return crashes(
    t,
    5000,
    (random) => mutated(random, statements),
    (text) => [...parseStatements(text)],
  );
});

t.test('a damaged schema gives a clear error, or one that can be written and read again', (t) => {
  const samples = [
    "a INT NOT NULL COMMENT 'x', `b c` DECIMAL(10, 2)",
    'struct<a: array<map<string, struct<b: timestamp>>>, c varchar(5)>',
  ];
  return crashes(
    t,
    5000,
    (random) => mutated(random, samples),
    (ddl) => {
      const schema = parseSchema(ddl);
      if (!sameSchema(parseSchema(formatSchema(schema)), schema)) throw new Error('It did not read back');
    },
  );
});

t.test('a damaged date pattern gives tokens or a clear error', (t) =>
  crashes(
    t,
    5000,
    (random) => mutated(random, ["yyyy-MM-dd['T'HH:mm[:ss.SSS]]XXX", "EEE, d MMM yy h:mm a '' VV"], ''),
    parseDatePattern,
  ),
);

t.test('extreme nesting and repetition are refused before they exhaust the stack or the time', async (t) => {
  const deep = (open, middle, close = '') => open.repeat(20_000) + middle + close.repeat(20_000);
  const doubling = (step) => Array.from({ length: 40 }).reduce(step, 'id');
  for (const sql of [
    `SELECT ${deep('(', '1', ')')}`,
    `SELECT ${deep('abs(', '1', ')')}`,
    `SELECT ${deep('NOT ', 'true')}`,
    `SELECT ${deep('- ', 'id')}`,
    `SELECT ${deep('1 + ', '1')}`,
    `SELECT ${deep('', 'a', '[0]')}`,
    `SELECT ${deep('x -> ', '1')}`,
    `SELECT ${deep('CASE WHEN true THEN ', '1', ' END')}`,
    `SELECT CAST(1 AS ${deep('ARRAY<', 'INT', '>')})`,
    `SELECT * FROM ${deep('(', 't', ')')}`,
    `SELECT * FROM t${deep('', '', ' JOIN t')}`,
    deep('(', 'SELECT 1', ')'),
    deep('SELECT * FROM (', 'SELECT 1', ')'),
    deep('WITH a AS (', 'SELECT 1', ') SELECT 1'),
    deep('SELECT 1 UNION ', 'SELECT 1'),
    `SELECT 1 FROM t GROUP BY CUBE (${deep('id, ', 'id')})`,
    `SELECT ${doubling((inner) => `CASE ${inner} WHEN 1 THEN 1 WHEN 2 THEN 2 END`)} FROM t`,
  ]) {
    await t.rejects(async () => translate(sql), { code: 'QUERY_TOO_COMPLEX' }, sql.slice(0, 40));
  }
  t.throws(() => parseSchema(`a ${deep('ARRAY<', 'INT', '>')}`), { code: 'INVALID_SCHEMA' });
  t.throws(() => parseDatePattern(deep('[', 'y', ']')), { code: 'INVALID_DATETIME_PATTERN' });
  t.ok(
    await translate(`SELECT 1 FROM t WHERE ${deep('id = 1 OR ', 'id IN (')}${deep('1, ', '1')})`),
    'long is not deep',
  );
});

t.test('a random function call runs with its declared types, or fails with an error class', (t) =>
  engine.withJob({ kind: 'query' }, async (job) => {
    const values =
      `NULL|0|1|-1|2|1.5|''|'a'|'1'|'day'|'$.a'|true|X'ff'|INTERVAL 1 DAY|array()|array(NULL)|array(array(1))|map()|i|l|d|f|dec|b|s|ts|date(ts)|ntz|a|tags|m|pos|items|j|x -> x|(x, y) -> y`.split(
        '|',
      );
    const from =
      'numbers JOIN texts USING (id) JOIN nested USING (id) JOIN (SELECT id, ts, ntz, j FROM times JOIN documents USING (id)) USING (id)';
    const answer = await answerer(job, [['everything', `SELECT * FROM ${from}`]]);
    const functions = [...FUNCTIONS];
    const found = [];
    let ran = 0;
    for (let seed = 0; ran < 400 * SCALE; seed++) {
      const random = seeded(seed);
      const [name, { takes, kind }] = random.pick(functions);
      const args = Array.from({ length: random.int(takes.length + 2) }, () => random.pick(values));
      const over = kind === 'window' || (kind === 'aggregate' && random.chance(0.3)) ? ' OVER (ORDER BY id)' : '';
      const call = `${name}(${args.join(', ')})${over}`;
      const { error, message, line } = await answer(`SELECT ${call} FROM everything`);
      if (line === undefined) ran++;
      if (error === 'CRASH' || error === 'QUERY_FAILED') found.push(`${call}: ${message.slice(0, 120).split('\n')[0]}`);
    }
    t.same(found, []);
  }),
);

import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { FUNCTIONS, LIBRARIES } from '#silt/dialect/functions/library.js';
import { createEngine } from '#silt/engine/engine.js';
import { projectRoot, tempFolder } from '../support/folders.js';
import { checkAnswers, KNOWN_DIFFERENCES } from '../support/known-differences.js';
import { answerer, readCorpus, recordedAnswers } from '../support/queries.js';
import { tempSql } from '../support/sql.js';
import { askSilt, copyInputs, readStatements } from '../support/statements.js';

const engine = createEngine({ scratchDir: tempFolder() });
t.teardown(() => engine.close());

const corpus = readCorpus();
const statements = readStatements();
const recorded = recordedAnswers();
const readPage = (name) => readFileSync(join(projectRoot, 'docs', name), 'utf8');
const manual = readPage('sql-functions.md');

const UNRECORDED = { error: 'No answer is recorded. Run node interop/support/record-answers.js' };

function test(name, body) {
  t.test(name, (t) => engine.withJob({ kind: 'query' }, async (job) => body(t, await answerer(job))));
}

test('every query has the answer that was recorded from Spark, apart from known differences', async (t, answer) => {
  for (const query of corpus) checkAnswers(t, query, recorded.get(query.id) ?? UNRECORDED, await answer(query.sql));
  t.ok(corpus.length > 400);
});

t.test('every statement has the answer that was recorded from Spark, apart from known differences', async (t) => {
  const silt = await tempSql(t);
  copyInputs(silt.lake.dataDir);
  for (const statement of statements) {
    const spark = recorded.get(statement.id) ?? UNRECORDED;
    t.equal('error' in spark, statement.fails, 'Spark refuses exactly the statements that are marked');
    checkAnswers(t, statement, spark, await askSilt(silt, statement.sql));
  }
  t.ok(statements.filter(({ fails }) => !fails).length >= 200, 'at least 200 statements succeed');
});

t.test('the manual describes every known difference, and no other', async (t) => {
  const described = ['sql-functions.md', 'sql.md'].flatMap((name) => {
    const section = readPage(name).split('\n## Differences from Spark\n')[1].split('\n## ')[0];
    return [...section.matchAll(/^- (.*(?:\n {2}.*)*)/gm)].map(([, item]) => item.replace(/\n +/g, ' '));
  });
  t.strictSame(described.sort(), KNOWN_DIFFERENCES.map(({ reason }) => reason).sort());
});

t.test('every known difference has cases, and each is a query or statement that is run', async (t) => {
  const unlisted = new Set([...corpus, ...statements].map(({ key }) => key));
  for (const { reason, cases } of KNOWN_DIFFERENCES) {
    t.ok(cases.length > 0, reason);
    for (const { key } of cases) t.ok(unlisted.delete(key), `it is run, and listed once: ${key.slice(0, 80)}`);
  }
});

t.test('the manual lists every function, and each has been compared with Spark', async (t) => {
  const listed = [...manual.matchAll(/^### (.*)\n\n([^#]*)/gm)].map(([, heading, names]) => [
    heading,
    names.match(/\w+/g),
  ]);
  const offered = Object.entries(LIBRARIES).map(([heading, library]) => [
    heading,
    Object.keys(library).join(' ').split(' ').sort(),
  ]);
  t.strictSame(listed, offered);
  t.equal(offered.flatMap(([, names]) => names).length, FUNCTIONS.size, 'no name is defined twice');
  const answered = corpus.filter(({ id }) => recorded.get(id)?.rows).map(({ sql }) => sql.toLowerCase());
  const called = new Set(answered.join('\n').match(/\w+(?=\()/g));
  t.same(
    [...FUNCTIONS.keys()].filter((name) => !called.has(name)),
    [],
  );
});

test("the manual's examples hold", async (t, answer) => {
  const examples = [...manual.matchAll(/^\| `([^`]+)` +\| `([^`]+)` +\|/gm)];
  t.ok(examples.length > 10);
  for (const [, expression, result] of examples) {
    const { error, rows } = await answer(`SELECT string(${expression})`);
    t.equal(error ?? rows[0][0], result, expression);
  }
  for (const [, sql] of manual.matchAll(/```sql\n([^`]*)```/g)) t.equal((await answer(sql)).error, undefined, sql);
});

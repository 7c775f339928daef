import t from 'tap';
import { createEngine } from '#silt/engine/engine.js';
import { tempFolder } from '../test/support/folders.js';
import { checkAnswers } from '../test/support/known-differences.js';
import { answerer, readCorpus, recordedAnswers } from '../test/support/queries.js';
import { askSpark } from './support/queries.js';

const engine = createEngine({ scratchDir: tempFolder() });
t.teardown(() => engine.close());

const corpus = readCorpus();
const live = await askSpark(corpus);

t.test("every query has Spark's names, types and rows or its error class, apart from known differences", (t) =>
  engine.withJob({ kind: 'query' }, async (job) => {
    const answer = await answerer(job);
    for (const [i, query] of corpus.entries()) checkAnswers(t, query, live[i], await answer(query.sql));
  }),
);

t.test('the answers that the quick tests rely on are what Spark says', async (t) => {
  const recorded = recordedAnswers();
  const stale = corpus.filter(({ id }, i) => JSON.stringify(recorded.get(id)) !== JSON.stringify(live[i]));
  t.same(
    stale.map(({ sql }) => sql),
    [],
    'node interop/support/record-answers.js --all renews them',
  );
});

import fs from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { startDaemon } from '../support/daemon.js';
import { tempFolder } from '../support/folders.js';
import { lines } from '../support/streams.js';
import { waitFor } from '../support/wait.js';

const STREAMS = 100;
const BACKLOG_FILES = 5000;

t.test('100 streams are all served beside a huge backlog, a heavy query and a stream that fails', async (t) => {
  const dataDir = tempFolder();
  const streams = {};
  const add = (name, files, options) => {
    fs.mkdirSync(join(dataDir, 'in', name), { recursive: true });
    files.forEach((content, i) => fs.writeFileSync(join(dataDir, 'in', name, `${i}.json`), content));
    const source = { path: `/in/${name}`, schema: 'id BIGINT', maxFilesPerTrigger: 1, ...options };
    streams[name] = { source, sink: { path: `/out/${name}` } };
  };
  add(
    'backlog',
    Array.from({ length: BACKLOG_FILES }, (_, id) => lines(id)),
  );
  add('broken', ['{"id":"x"}\n'], { mode: 'FAILFAST' });
  for (let i = 0; i < STREAMS; i++) add(`s${i}`, []);
  const daemon = await startDaemon(t, { dataDir, streams });

  const leave = new AbortController();
  let hasAnswered = false;
  const heavy = 'SELECT count(*) FROM range(2000000) a, range(2000000) b WHERE (a.id * b.id) % 7 = 3';
  const query = fetch(`${daemon.url}/v1/sql?${new URLSearchParams({ sql: heavy })}`, { signal: leave.signal });
  query.then(() => (hasAnswered = true)).catch(() => undefined);
  const began = await waitFor(
    async () => (await daemon.stream('backlog')).lastProgress,
    'the backlog to begin',
    200_000,
  );
  for (let i = 0; i < STREAMS; i++) {
    for (const id of [1, 2, 3]) fs.writeFileSync(join(dataDir, 'in', `s${i}`, `${id}.json`), lines(id));
  }
  const views = await waitFor(
    async () => {
      const all = (await daemon.ok('GET', '/v1/streams')).streams;
      return (
        all.filter(({ name, lastProgress }) => name[0] === 's' && lastProgress?.batchId === 2).length === STREAMS && all
      );
    },
    'every stream to take its files',
    200_000,
  );

  t.equal((await daemon.get('/healthz')).status, 200);
  t.equal(hasAnswered, false, 'the query is still running');
  const view = (name) => views.find((each) => each.name === name);
  const meanwhile = view('backlog').lastProgress.batchId - began.batchId;
  t.ok(view('backlog').lastProgress.batchId < BACKLOG_FILES / 2, 'the backlog did not go first');
  t.ok(meanwhile > 0, 'nor last');
  t.match(view('broken'), { state: 'failed', exception: /\/in\/broken\/0\.json/ });
  leave.abort();
});

import fs from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import t from 'tap';
import { parse } from 'yaml';
import { silt, spawnDaemon, startDaemon } from '../support/daemon.js';
import { projectRoot, tempFolder } from '../support/folders.js';
import { at, jsonLines, sorted } from '../support/processing.js';
import { seeded } from '../support/random.js';
import { waitFor } from '../support/wait.js';

const SEED = Number(process.env.SEED ?? 1);
const KILLS = Number(process.env.KILLS ?? 4);

const example = () => parse(fs.readFileSync(join(projectRoot, 'examples', 'pipeline.yaml'), 'utf8'));

/** Drains the example's streams, and holds each table against a batch query over the files. */
async function checkTables(t, daemon) {
  const { streams } = example();
  for (const name of Object.keys(streams)) await daemon.ok('POST', `/v1/streams/${name}/drain?timeout=200`);
  const schema = streams.raw.source.schema.replaceAll(' NOT NULL', '');
  const views = `WITH input AS (SELECT * FROM read_files('/inbox', format => 'json', schema => '${schema}')),
    once AS (SELECT DISTINCT * FROM input)`;
  const queries = {
    'SELECT * EXCEPT (file) FROM raw': 'SELECT * FROM input',
    'SELECT * FROM readings': 'SELECT *, to_date(time) AS day FROM once',
    'SELECT * FROM per_minute': `SELECT date_trunc('minute', time) AS minute, device, count(*) AS readings,
        avg(temperature) AS temperature
      FROM once WHERE date_trunc('minute', time) + INTERVAL 11 MINUTES <= (SELECT max(time) FROM once) GROUP BY ALL`,
    'SELECT * FROM latest': `SELECT device, site, time, status, temperature, battery FROM once
      WHERE (device, time) IN (SELECT device, max(time) FROM once GROUP BY device)`,
  };
  for (const [stored, batch] of Object.entries(queries)) {
    const [found, expected] = await Promise.all(
      [stored, `${views} ${batch}`].map((sql) => daemon.sql(sql, { limit: 1e5 })),
    );
    t.ok(expected.length > 0);
    t.strictSame(sorted(found), sorted(expected), stored);
  }
}

t.test('the example runs on simulated devices, and a commit wakes its readers', async (t) => {
  const { streams } = example();
  for (const name of ['readings', 'per-minute', 'latest']) streams[name].source.pollInterval = '1 hour';
  const daemon = await startDaemon(t, { streams });
  const inbox = join(tempFolder(), 'inbox');
  t.equal((await silt(['simulate', inbox, '--files', '1', '--rows', '200', '--devices', '5'])).code, 0);
  for (const name of fs.readdirSync(inbox)) await daemon.upload(`/inbox/${name}`, fs.readFileSync(join(inbox, name)));
  await waitFor(async () => (await daemon.stream('latest')).lastProgress);
  await checkTables(t, daemon);
  t.match((await daemon.stream('per-minute')).lastProgress, {
    eventTime: { watermark: /Z$/ },
    stateOperators: [{ operatorName: 'stateStoreSave' }],
    sources: [{ description: 'DeltaSource[/delta/readings]', endOffset: { isStartingVersion: false } }],
  });

  const other = await startDaemon(t, { mounts: { '/theirs': join(daemon.dataDir, 'delta') } });
  await other.define('copy', {
    source: { path: '/theirs/raw', format: 'delta', pollInterval: '10ms' },
    sink: { path: '/copy' },
  });
  await other.drain('copy');
  await daemon.upload('/inbox/more.json', jsonLines([{ device: 'new', time: at(0) }]));
  await waitFor(async () => (await other.rows('/copy', { where: "device = 'new'" })).length, "another writer's commit");
});

t.test(`every table equals the batch query, though the process is killed (seed ${SEED})`, async (t) => {
  const random = seeded(SEED);
  const dataDir = tempFolder();
  const config = { ...example(), dataDir };
  for (const { source } of Object.values(config.streams)) source.maxFilesPerTrigger = 2;
  fs.mkdirSync(join(dataDir, 'inbox'));

  const sent = [];
  /** Readings come out of order and some come twice, all within the watermark's delay. */
  function arrive(file) {
    const fresh = Array.from({ length: 8 }, (_, i) => ({
      device: `d${random.int(3)}`,
      time: at(file * 90 - random.int(200) + 1000).replace(/\.\d+/, `.${String(file * 8 + i).padStart(6, '0')}`),
      temperature: random.int(160) / 4,
    }));
    sent.push(...fresh);
    const path = join(dataDir, 'inbox', `${file}.json`);
    fs.writeFileSync(path, jsonLines([...fresh, random.pick(sent.slice(-16)), random.pick(sent.slice(-16))]));
    fs.utimesSync(path, 1e9 + file, 1e9 + file);
  }
  const recorded = (name) => {
    const folder = join(dataDir, 'checkpoints', name, 'offsets');
    return fs.existsSync(folder) ? fs.readdirSync(folder).length : 0;
  };
  const names = Object.keys(config.streams);
  for (const name of names) config.streams[name].sink.checkpointLocation = `/checkpoints/${name}`;

  for (let kill = 0; kill < KILLS; kill++) {
    for (let file = 0; file < 6; file++) arrive(kill * 6 + file);
    // The seed picks the stream whose next batch the kill follows, and by how long.
    const name = random.pick(names.slice(1));
    const before = recorded(name);
    const daemon = await spawnDaemon(t, config);
    await waitFor(() => recorded(name) > before);
    await delay(random.int(60));
    await daemon.kill('SIGKILL');
  }
  const daemon = await startDaemon(t, config);
  await checkTables(t, daemon);
  for (const name of names) t.strictSame((await daemon.ok('GET', `/v1/streams/${name}/rejects`)).rejects, []);
});

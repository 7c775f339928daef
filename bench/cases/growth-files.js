import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { waitFor } from '../../test/support/wait.js';
import { timeArrivals, watchCommits } from '../support/arrivals.js';
import { percentile, timed } from '../support/bench.js';
import { checkSiltTable, definitionOf } from '../support/ingest.js';
import { generate, readings, SCHEMA, totalsOf } from '../support/workloads.js';

const FILES_PER_FOLDER = 1000;
const ARRIVALS = 21;
/** "As quickly", with room for the noise in a median of a few milliseconds. */
const SAME_SPEED = 1.5;
const MEMORY = { atMost: 500, unit: 'MiB' };

/** A data folder with `folders` thousand one-row files in its source, and a way to time further arrivals. */
function makeTree(bench, folders) {
  const dataDir = bench.folder();
  const source = join(dataDir, 'in', 'tree');
  const next = readings();
  for (let index = 0; index < folders; index++) {
    generate(join(source, `old-${index}`), { files: FILES_PER_FOLDER, rowsPerFile: 1 }, next);
  }
  const commits = watchCommits(bench, join(dataDir, 'out', 'tree'));
  let rows = folders * FILES_PER_FOLDER;
  const medianMs = async (folderFor) => {
    rows += ARRIVALS;
    return percentile(await timeArrivals(bench, { commits, folderFor, nextText: () => next(1), count: ARRIVALS }), 0.5);
  };
  return {
    dataDir,
    expected: () => totalsOf(rows),
    arrivals: async () => ({
      'an active folder': await medianMs(() => join(source, 'active')),
      'a new folder': await medianMs((index) => join(source, `new-${rows}-${index}`)),
    }),
  };
}

async function ingestTree(bench, { dataDir }) {
  const daemon = await bench.silt({ dataDir });
  const sink = { checkpointLocation: '/checkpoint' };
  await daemon.ingest('tree', definitionOf('tree', { format: 'json', schema: SCHEMA }, { sink }));
  return daemon;
}

/** Makes a stopped stream's daily retention pass due. Gives a way to wait for its end. */
function makeRetentionDue({ dataDir }) {
  const ledger = join(dataDir, 'checkpoint', 'ledger');
  const manifests = () => readdirSync(ledger).filter((name) => /^\d+\.json$/.test(name));
  const file = join(ledger, manifests()[0]);
  writeFileSync(file, JSON.stringify({ ...JSON.parse(readFileSync(file)), expiredAtMs: 0 }));
  // The pass is the first to write a list of missing files, and does so as its last step.
  const hasEnded = () => readdirSync(ledger).some((name) => name.endsWith('.missing.parquet'));
  return () => waitFor(hasEnded, 'the retention pass', 600_000);
}

export default {
  description: '1,000,000 ingested files left in the source, 1,000 to a folder',
  onlyWhenNamed: true,
  async run(bench) {
    const empty = makeTree(bench, 0);
    const emptyDaemon = await ingestTree(bench, empty);
    const baseline = await empty.arrivals();
    await emptyDaemon.stop();

    const full = makeTree(bench, bench.scaled(1000));
    const compareArrivals = async (when) => {
      for (const [where, ms] of Object.entries(await full.arrivals())) {
        bench.figure(`arrival in ${where}${when}`, ms, 'ms');
        bench.target('  against an empty tree', ms / baseline[where], { atMost: SAME_SPEED });
      }
    };
    const daemon = await ingestTree(bench, full);
    // The first span lets the maintenance that the backlog left behind finish; the second is measured.
    const idleSeconds = bench.scaled(60, 2);
    await delay(idleSeconds * 1000);
    const cpuBefore = daemon.cpuSeconds();
    await delay(idleSeconds * 1000);
    bench.target('a core, when idle', (100 * (daemon.cpuSeconds() - cpuBefore)) / idleSeconds, {
      atMost: 5,
      unit: '%',
    });
    await compareArrivals('');
    bench.target('memory once they are ingested', daemon.residentMiB(), MEMORY);
    bench.target('peak memory while taking them as one backlog', daemon.peakMiB(), MEMORY);
    await daemon.stop();

    const restarted = await bench.silt({ dataDir: full.dataDir });
    await compareArrivals(', right after a restart');
    await restarted.drain('tree');
    bench.target('peak memory after a restart and a sweep', restarted.peakMiB(), MEMORY);
    await restarted.stop();

    const retentionEnds = makeRetentionDue(full);
    const nextDay = await bench.silt({ dataDir: full.dataDir });
    bench.figure('the daily retention pass', await timed(retentionEnds), 's');
    await nextDay.drain('tree');
    bench.target('peak memory after a restart with that pass', nextDay.peakMiB(), MEMORY);
    await checkSiltTable(nextDay, '/out/tree', full.expected());
  },
};

import { randomUUID } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { openLake } from '#silt/storage/open-lake.js';
import { startS3 } from '../../interop/support/stores.js';
import { deltaRsIngest, reportRival, siltIngest } from '../support/ingest.js';
import { flushDisk } from '../support/workloads.js';

export default {
  description: 'bulk with its input, table and offsets on a local S3 server',
  async run(bench) {
    const server = await startS3();
    bench.defer(() => server.stop());
    const store = await server.newStore();
    const newFolder = () => `${store.url}/${randomUUID()}`;
    const lake = await openLake({ dataDir: store.url, stores: [store] });
    bench.defer(() => lake.close());
    const uploaded = async (workload) => {
      const folder = newFolder();
      for (const name of readdirSync(workload.folder)) {
        await lake.store.put(`${folder}/${name}`, readFileSync(join(workload.folder, name)), 'replace');
      }
      return { ...workload, folder };
    };
    const inputs = {
      input: await uploaded(bench.workload('bulk')),
      warmUp: await uploaded(bench.workload('bulk', { files: 1 })),
    };
    flushDisk();

    const config = () => ({ dataDir: newFolder(), stores: [store] });
    const ours = () => siltIngest(bench, 'bulk', { ...inputs, config, maxRuns: 1 });
    const theirs = () =>
      deltaRsIngest(bench, 'bulk', { ...inputs, newFolder, storage: server.deltaRsOptions, maxRuns: 1 });
    const [silt, deltaRs] = await bench.inTurns(bench.wants('delta-rs') ? [ours, theirs] : [ours]);
    bench.figure('Silt', silt.seconds, 's');
    bench.figure('Silt, peak memory', silt.peakMiB, 'MiB');
    if (deltaRs) reportRival(bench, `delta-rs (${deltaRs.parser})`, deltaRs, silt, 1);
  },
};

import { siltBulk, siltIngest } from '../support/ingest.js';
import { outOfPageCache } from '../support/workloads.js';

export default {
  description: 'ten times bulk',
  onlyWhenNamed: true,
  async run(bench) {
    const input = bench.workload('bulk', { files: 10 * bench.workload('bulk').files });
    const cached = await siltBulk(bench);
    // Not every machine keeps the larger input in its page cache, so both come from the disk.
    const single = await siltIngest(bench, 'bulk', { prepare: outOfPageCache });
    const tenfold = await siltIngest(bench, 'bulk', { input, prepare: outOfPageCache });
    for (const [label, run] of Object.entries({ 'bulk, cached': cached, bulk: single, 'ten times bulk': tenfold })) {
      bench.figure(label, run.seconds, 's');
      bench.figure('  peak memory', run.peakMiB, 'MiB');
      bench.figure('  read from the disk', run.diskReadMiB, 'MiB');
    }
    bench.target('time against bulk', tenfold.seconds / single.seconds, { atMost: 11 });
    bench.target('peak memory against bulk', tenfold.peakMiB / single.peakMiB, { atMost: 1.1 });
  },
};

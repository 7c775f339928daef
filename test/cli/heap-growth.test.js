import { execFileSync } from 'node:child_process';
import t from 'tap';
import { growthPercent } from '#silt/cli/heap-growth.js';

const MIB = 2 ** 20;

t.test('a small heap keeps its room, and a large one grows by half', async (t) => {
  t.same(
    [1, 28, 56, 112, 1000].map((live) => growthPercent(live * MIB)),
    [300, 200, 100, 50, 50],
  );
});

t.test('the bound follows a heap that grows after the start', async (t) => {
  const program = `
    import { setImmediate } from 'node:timers/promises';
    import { boundHeapGrowth } from '#silt/cli/heap-growth.js';
    boundHeapGrowth();
    const mebibytes = new Array(200);
    let peak = 0;
    for (let step = 0; step < 2000; step++) {
      mebibytes[step % mebibytes.length] = new Array(2 ** 17).fill(step);
      await setImmediate();
      if (step >= 1000) peak = Math.max(peak, process.memoryUsage().heapUsed);
    }
    console.log(peak);`;
  const options = { cwd: import.meta.dirname, encoding: 'utf8' };
  const peak = Number(execFileSync(process.execPath, ['--input-type=module', '--eval', program], options)) / MIB;
  t.ok(peak > 200 && peak < 450, `200 MiB of live data took ${Math.round(peak)} MiB`);
});

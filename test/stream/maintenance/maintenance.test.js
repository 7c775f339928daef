import t from 'tap';
import { lines, Rig } from '../../support/streams.js';

t.test('a table is compacted as soon as its stream is at rest, and seldom while it is busy', async (t) => {
  const rig = new Rig({ source: { maxFilesPerTrigger: 1 } });
  const filesAfter = async (ms) => {
    rig.clock.advance(ms);
    await rig.maintenance.maintainTable();
    return (await (await rig.table()).snapshot()).numFiles;
  };
  await rig.open();
  rig.clock.advance(5000);
  for (let id = 0; id < 16; id++) rig.write(`${id}.json`, lines(id));
  await rig.step();
  t.same([await filesAfter(100), await filesAfter(200)], [16, 1]);
  for (let id = 16; id < 32; id++) rig.write(`${id}.json`, lines(id));
  await rig.step();
  rig.write('next.json', lines(32));
  await rig.execution.source.drainTarget();
  t.same([await filesAfter(9000), await filesAfter(2000)], [17, 2]);
});

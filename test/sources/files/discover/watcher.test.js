import { appendFileSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { silentLogger } from '#silt/core/logger.js';
import { Watcher } from '#silt/sources/files/discover/watcher.js';
import { tempFolder } from '../../../support/folders.js';
import { waitFor } from '../../../support/wait.js';

function fill(folder, count) {
  for (let index = 0; index < count; index++) writeFileSync(join(folder, `old-${index}`), 'x');
}

/** Watches a new folder that holds `files` files. `reports` makes a change to a name and waits for its event. */
async function watched(t, files) {
  const [folder, names] = [tempFolder(), new Set()];
  fill(folder, files);
  const watcher = new Watcher((_, name) => names.add(name), silentLogger);
  t.teardown(() => watcher.close());
  await watcher.watch(folder, { inode: '1', modifiedMs: 0 });
  const reports = (name, change) => {
    names.delete(name);
    change(join(folder, name));
    return t.resolves(
      waitFor(() => names.has(name)),
      name,
    );
  };
  return { folder, names, watcher, reports };
}

for (const files of [1, 150]) {
  t.test(`every kind of change is reported in a folder of ${files} files`, async (t) => {
    const { names, reports } = await watched(t, files);
    t.equal(names.size, 0, 'the files that were there are not reported');
    await reports('new~', (path) => writeFileSync(path, 'x'));
    await reports('old-0', (path) => appendFileSync(path, 'y'));
    await reports('old-0', (path) => appendFileSync(path, 'z'));
    await reports('old-0', rmSync);
    await reports('below', mkdirSync);
  });
}

t.test('a folder that outgrows chokidar is listed once, and stays watched', async (t) => {
  const { folder, names, reports } = await watched(t, 0);
  fill(folder, 150);
  await waitFor(() => names.has(undefined));
  await reports('new', (path) => writeFileSync(path, 'x'));
});

t.test('a folder that is deleted and made again can be watched again', async (t) => {
  const { folder, watcher, reports } = await watched(t, 1);
  rmSync(folder, { recursive: true });
  mkdirSync(folder);
  await watcher.watch(folder, { inode: '2', modifiedMs: 0 });
  await reports('new', (path) => writeFileSync(path, 'x'));
});

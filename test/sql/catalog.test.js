import { readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { systemClock } from '#silt/core/time/clock.js';
import { Catalog } from '#silt/sql/catalog.js';
import { LocalStore } from '#silt/storage/local.js';
import { tempFolder } from '../support/folders.js';

function open(root, store = new LocalStore()) {
  const lake = {
    store,
    resolve: async (path) => join(root, path),
    display: (location) => location.slice(root.length),
    internal: (...parts) => join(root, '_silt', ...parts),
  };
  return new Catalog({ lake, clock: systemClock });
}

const external = { managed: false };

t.test('names persist, ignore case, and are registered once', async (t) => {
  const root = tempFolder();
  const catalog = open(root);
  t.equal(await catalog.lookup('Readings'), undefined);
  t.same(readdirSync(root), [], 'reading writes nothing');
  await catalog.register('Plant.Readings', `${root}/delta/r`, external);
  await catalog.register('plant.readings', `${root}/delta/r`, external);
  await t.rejects(catalog.register('plant.readings', `${root}/delta/other`, external), {
    code: 'TABLE_OR_VIEW_ALREADY_EXISTS',
  });
  t.same(await open(root).list(), [{ name: 'plant.readings', location: `${root}/delta/r`, managed: false }]);
  t.same(await open(root).databases(), ['default', 'plant']);
  t.equal(readdirSync(`${root}/_silt/catalog`).length, 1);
});

t.test('a folder belongs to one managed table, which alone may delete it', async (t) => {
  const root = tempFolder();
  const catalog = open(root);
  await catalog.register('a', `${root}/warehouse/a`, { managed: true });
  await t.rejects(catalog.register('b', `${root}/warehouse/a`, { managed: true }), { message: /default\.a already/ });
  await t.resolves(catalog.register('b', `${root}/warehouse/a`, external));
});

t.test('no name leads out of the warehouse or into the prototype', async (t) => {
  const root = tempFolder();
  const catalog = open(root);
  for (const name of ['../x', 'a/b', '..', '', 'a.', 'a.b.c', 'x y', 'x\0', 'x\n', 'é', '`../x`', 'x'.repeat(200)]) {
    await t.rejects(catalog.managedLocation(name), { kind: 'invalid' }, JSON.stringify(name));
  }
  t.equal(await catalog.managedLocation('Sales.Orders'), `${root}/warehouse/sales.db/orders`);
  await catalog.register('__proto__.constructor', `${root}/x`, external);
  t.same(await open(root).databases(), ['__proto__', 'default']);
});

t.test('a renamed managed table keeps its folder, and its old name gets another', async (t) => {
  const root = tempFolder();
  const catalog = open(root);
  await catalog.register('a', await catalog.managedLocation('a'), { managed: true });
  await catalog.rename({ database: 'default', table: 'a' }, { database: 'default', table: 'b' });
  t.equal(await catalog.managedLocation('b'), `${root}/warehouse/default.db/a`);
  t.equal(await catalog.managedLocation('a'), `${root}/warehouse/default.db/a-2`);
});

t.test('concurrent processes lose no change, and one wins each name', async (t) => {
  const root = tempFolder();
  const rivals = [open(root), open(root), open(root)];
  const attempts = rivals.flatMap((catalog, who) =>
    Array.from({ length: 70 }, (_, i) => catalog.register(`t${i}`, `${root}/${who}/${i}`, external)),
  );
  const outcomes = await Promise.allSettled(attempts);
  t.equal(outcomes.filter(({ status }) => status === 'fulfilled').length, 70);
  const seen = await open(root).list();
  t.equal(seen.length, 70);
  for (const catalog of rivals) t.same(await catalog.list(), seen);
});

t.test('a write that fails after it was stored counts once', async (t) => {
  const root = tempFolder();
  class TimingOut extends LocalStore {
    async put(...args) {
      await super.put(...args);
      throw new Error('timed out');
    }
  }
  await open(root, new TimingOut()).createDatabase('d', { ifNotExists: false });
  t.same(await open(root).databases(), ['d', 'default']);
});

t.test('a newer format, a damaged file and a gap are refused by name', async (t) => {
  const root = tempFolder();
  for (const name of ['a', 'b']) await open(root).register(name, `${root}/${name}`, external);
  const first = `${root}/_silt/catalog/0000000000.json`;
  writeFileSync(first, '{"formatVersion":99}');
  await t.rejects(open(root).list(), { code: 'FORMAT_TOO_NEW', message: /0000000000.json/ });
  writeFileSync(first, '');
  await t.rejects(open(root).list(), { code: 'STATE_CORRUPT' });
  rmSync(first);
  await t.rejects(open(root).list(), { code: 'STATE_CORRUPT', message: /0000000000.json is missing/ });
});

// @module-tag slow
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { readAvl } from '../../dev/avl';
import { copyChunks, copyInto } from '../../dev/fleet';
import { WITH_CRON } from '../../dev/server/cluster';
import { isoDay } from '../support/application';
import { ownCluster, server } from '../support/database';
import { keepRunning } from '../support/load';
import { folderWith } from '../support/programs';
import { SHAPES, plainDatabase, writerOf } from '../support/shapes';
import { packedTarball, succeed } from '../support/tarball';

const folder = process.env.WALLE_AVL_DIR;
const WAIT = { timeout: 150_000, interval: 500 };
const EVERY_MINUTE = { schedules: { create: '* * * * *', upkeep: '* * * * *' } };

async function loadPositions(db) {
  const rows = readAvl(folder, '201').map(([bus, ms, latitude, longitude]) => [
    bus,
    new Date(ms).toISOString(),
    latitude,
    longitude,
  ]);
  await db.run(SHAPES.Traccar.create);
  await db.run('INSERT INTO tc_devices SELECT unnest($1::integer[]) ON CONFLICT DO NOTHING', [
    rows.map(([bus]) => bus),
  ]);
  await copyInto(db.client, 'tc_positions (deviceid, fixtime, latitude, longitude)', copyChunks(rows));
  return rows.length;
}

test.skipIf(!folder || !server.binaries)(
  'real bus positions in a table of Traccar’s shape are converted by the packed CLI, maintained by pg_cron, and expired',
  async () => {
    const cwd = folderWith({ 'package.json': '{}', 'walle.config.json': JSON.stringify(EVERY_MINUTE) });
    await succeed('npm', ['install', '--prefer-offline', await packedTarball()], { cwd });
    const db = await plainDatabase((await ownCluster(WITH_CRON)).url);
    const walle = (...args) =>
      succeed(join(cwd, 'node_modules/.bin/walle'), args, { cwd, env: { DATABASE_URL: db.url } });
    const loaded = await loadPositions(db);
    const real = `(SELECT * FROM tc_positions WHERE id <= ${loaded})`;
    const before = await db.checksum(real);

    const writer = writerOf(SHAPES.Traccar);
    const load = await keepRunning(db, writer.task);
    await walle('convert', '--table', 'tc_positions', '--key', 'fixtime');
    await walle('retention', '90');
    expect(await load.stop()).toEqual([]);
    expect([await db.checksum(real), await db.count('tc_positions')]).toEqual([before, loaded + writer.written]);

    await db.run(SHAPES.Traccar.insert(`now() + interval '6 days'`, 'generate_series(1, 10) AS n'));
    const kept = await db.count(`tc_positions WHERE fixtime >= '${isoDay(4)}'`);
    await db.setClock(`${isoDay(94)}T12:00Z`);
    await expect.poll(() => db.days('tc_positions'), WAIT).toContain(isoDay(101));
    await expect.poll(() => db.exists('tc_positions_history'), WAIT).toBe(false);
    expect([await db.count(`${real} AS old`), await db.count('tc_positions')]).toEqual([0, kept]);
    expect([await db.exists('points'), await db.column('SELECT extname FROM pg_extension')]).toEqual([
      false,
      ['plpgsql'],
    ]);
  },
  900_000,
);

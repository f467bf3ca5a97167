import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { copyAvl, readAvl } from '../../dev/avl';
import { LAST_LOAD_DEVICE, MIXED } from '../../dev/loads';
import { WITH_CRON } from '../../dev/server/cluster';
import { scheduleJobs } from '../../src/install/cron';
import { DAY, Session, ms, ownCluster, server } from '../support/database';
import { underLoad } from '../support/stalls';

const { WALLE_AVL_DIR, WALLE_SOAK } = process.env;

const ROWS_BY_DAY = {
  '2016-11-24': 18_524,
  '2016-11-25': 29_320,
  '2016-11-26': 32_854,
  '2016-11-27': 27_921,
  '2016-11-28': 6_469,
};
const BATCHES_PER_DAY = 100;
/** A day takes nearly a minute, so the jobs fire while its rows arrive. */
const BATCH_PAUSE_MS = 450;

const dayAt = (moment) => new Date(moment).toISOString().slice(0, 10);

/** Only the first day and the next exist, so every later one is pg_cron's work. */
async function installBefore(firstDay) {
  const db = await Session.open((await ownCluster(WITH_CRON)).url);
  await db.install({ daysAhead: 1 });
  const present = await db.column(`SELECT relation::text FROM walle_partitions WHERE kind = 'day'`);
  await db.run(`DROP TABLE ${present.join(', ')}`);
  await db.setClock(`${firstDay}T00:00Z`);
  await db.call('walle_ensure_partitions()');
  await db.call(`walle_set_retention(1, 'detach')`);
  await scheduleJobs(db.client, { connection: db.connection }, { create: '* * * * *', upkeep: '* * * * *' });
  return db;
}

async function replay(db, rows, pauseMs) {
  const size = Math.ceil(rows.length / BATCHES_PER_DAY);
  for (let at = 0; at < rows.length; at += size) {
    const batch = rows.slice(at, at + size);
    await db.setClock(new Date(batch.at(-1)[1]).toISOString());
    await copyAvl(db.client, batch);
    await sleep(pauseMs);
  }
}

test.skipIf(!WALLE_SOAK || !WALLE_AVL_DIR || !server.binaries)(
  'real bus positions, replayed under load across four midnights while pg_cron fires, are all accounted for',
  async () => {
    const rows = readAvl(WALLE_AVL_DIR, '2016-11').sort((a, b) => a[1] - b[1]);
    const days = Object.keys(ROWS_BY_DAY);
    const db = await installBefore(days[0]);
    const { errors, written, stalls } = await underLoad(db, MIXED, async () => {
      for (const day of days) {
        const ofDay = rows.filter(([, stamp]) => dayAt(stamp) === day);
        await replay(db, ofDay, day === days[0] ? 0 : BATCH_PAUSE_MS);
        const due = [-1, 0, 1].map((offset) => dayAt(ms(day) + offset * DAY)).filter((kept) => kept >= days[0]);
        await expect.poll(() => db.days(), { timeout: 200_000, interval: 500 }).toEqual(due);
      }
    });
    expect(errors).toEqual([]);

    const detached = await db.rows('SELECT day, relation::text FROM walle_detached ORDER BY day');
    expect(detached.map(({ day }) => day)).toEqual(days.slice(0, 3));
    const live = await db.rows(`SELECT day, relation::text FROM walle_partitions WHERE kind = 'day'`);
    const [real, loadIds] = [{}, []];
    for (const { day, relation } of [...detached, ...live]) {
      real[day] = await db.count(`${relation} WHERE tracker_device_imei > ${LAST_LOAD_DEVICE}`);
      loadIds.push(await db.column(`SELECT id FROM ${relation} WHERE tracker_device_imei <= ${LAST_LOAD_DEVICE}`));
    }
    expect(real).toEqual({ ...ROWS_BY_DAY, '2016-11-29': 0 });
    expect(loadIds.flat().sort()).toEqual([...written.keys()].sort());
    expect(await db.count('points_default')).toBe(0);
    expect(await db.rows(`SELECT return_message FROM cron.job_run_details WHERE status = 'failed'`)).toEqual([]);
    const runs = await db.count(`cron.job_run_details WHERE status = 'succeeded'`);
    expect(runs).toBeGreaterThanOrEqual(4);
    console.log(
      `${rows.length} real rows and ${written.size} of the load accounted for; ${runs} pg_cron runs, ${stalls.length} stalls`,
    );
  },
  1_200_000,
);

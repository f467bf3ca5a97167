// @module-tag slow
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { copyAvl, readAvl } from '../../dev/avl';
import { LAST_LOAD_DEVICE, MIXED } from '../../dev/loads';
import { WITH_CRON, urlWith } from '../../dev/server/cluster';
import { scheduleJobs } from '../../src/install/cron';
import { DAY, Session, emptyDatabase, ms, ownCluster, server } from '../support/database';
import { underLoad } from '../support/stalls';

const { WALLE_AVL_DIR, WALLE_SOAK } = process.env;

const ROWS_BY_DAY = {
  '2016-11-24': 18_524,
  '2016-11-25': 29_320,
  '2016-11-26': 32_854,
  '2016-11-27': 27_921,
  '2016-11-28': 6_469,
};
/** The width that is set as each of these days begins. The next day is the first to get it. */
const WIDTHS = { '2016-11-25': '1 hour', '2016-11-27': '1 week' };
const BATCHES_PER_DAY = 100;
/** A day takes nearly a minute, so the jobs fire while its rows arrive. */
const BATCH_PAUSE_MS = 450;
const UNTIL_CRON_FIRES = { timeout: 200_000, interval: 500 };

const dayAt = (moment) => new Date(moment).toISOString().slice(0, 10);

/** Only the first day and the next exist, so every later one is pg_cron's work. */
async function installBefore(firstDay) {
  const db = await emptyDatabase({ on: (await ownCluster(WITH_CRON)).url });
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
  'real bus positions, replayed under load from days to hours to weeks while pg_cron fires, are all accounted for',
  async () => {
    const rows = readAvl(WALLE_AVL_DIR, '2016-11').sort((a, b) => a[1] - b[1]);
    const days = Object.keys(ROWS_BY_DAY);
    const db = await installBefore(days[0]);
    const cron = await Session.open(urlWith(db.url, { database: 'postgres' }));
    const reach = (bound) => db.value(`SELECT ${bound} FROM walle_partitions WHERE day IS NOT NULL`);
    const expectFirstDay = (first) => expect.poll(() => reach('min(from_ms)'), UNTIL_CRON_FIRES).toBe(first);
    const { errors, written, stalls } = await underLoad(db, MIXED, async () => {
      for (const day of days) {
        if (day in WIDTHS) await db.call('walle_configure(width => $1)', [WIDTHS[day]]);
        const ofDay = rows.filter(([, stamp]) => dayAt(stamp) === day);
        await replay(db, ofDay, day === days[0] ? 0 : BATCH_PAUSE_MS);
        const last = ms(day >= '2016-11-27' ? '2016-12-05' : dayAt(ms(day) + 2 * DAY));
        await expect.poll(() => reach('max(to_ms)'), UNTIL_CRON_FIRES).toBe(last);
        if (day !== days.at(-1)) await expectFirstDay(Math.max(ms(days[0]), ms(day) - DAY));
      }
      // With a week in reserve, the last expiry may give way for three days. Then it must go through, under the same load.
      await db.setClock(new Date(ms(days.at(-1)) + 5 * DAY).toISOString());
      await expectFirstDay(ms(days.at(-1)));
    });
    expect(errors).toEqual([]);

    expect(await db.rows('SELECT day, count(*) FROM walle_detached GROUP BY 1 ORDER BY 1')).toEqual(
      [1, 1, 24, 24].map((count, at) => ({ day: days[at], count })),
    );
    expect(await db.column('SELECT DISTINCT kind FROM walle_partitions WHERE day IS NOT NULL ORDER BY 1')).toEqual([
      'week',
    ]);
    const real = {};
    for (const day of days)
      real[day] = await db.count(
        `walle_history(${ms(day)}, ${ms(day) + DAY}) WHERE tracker_device_imei > ${LAST_LOAD_DEVICE}`,
      );
    expect(real).toEqual(ROWS_BY_DAY);
    const loadIds = await db.column(
      `SELECT id FROM walle_history(NULL, NULL) WHERE tracker_device_imei <= ${LAST_LOAD_DEVICE}`,
    );
    expect(loadIds.sort()).toEqual([...written.keys()].sort());
    expect(await db.count('points_default')).toBe(0);
    expect(await cron.rows(`SELECT return_message FROM cron.job_run_details WHERE status = 'failed'`)).toEqual([]);
    const runs = await cron.count(`cron.job_run_details WHERE status = 'succeeded'`);
    expect(runs).toBeGreaterThanOrEqual(4);
    console.log(
      `${rows.length} real rows and ${written.size} of the load accounted for; ${runs} pg_cron runs, ${stalls.length} stalls`,
    );
  },
  1_200_000,
);

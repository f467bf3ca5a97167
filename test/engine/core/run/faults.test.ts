// @module-tag slow
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { MIXED, Traffic } from '../../../../dev/loads';
import { seededRandom } from '../../../../dev/random';
import { DAY, INSERT, Session, ms, ownCluster, server } from '../../../support/database';

// `npm run soak` raises this.
const KILLS = Number(process.env.WALLE_SOAK_KILLS ?? 6);
const KEEP_DAYS = 3;

async function expectWhole(db, now, acknowledged) {
  const ids = await db.column('SELECT id FROM points');
  const present = new Set(ids);
  expect(ids.length).toBe(present.size);
  const cutoff = (Math.floor(now / DAY) - KEEP_DAYS) * DAY;
  expect([...acknowledged].filter(([id, stamp]) => present.has(id) !== stamp >= cutoff)).toEqual([]);
  expect(await db.count('points_default')).toBe(0);
  expect((await db.days()).slice(-2)).toEqual(
    [now, now + DAY].map((moment) => new Date(moment).toISOString().slice(0, 10)),
  );
  const leftovers = await db.column(`
    SELECT relname FROM pg_class c WHERE relkind = 'r' AND relname ~ '^(points_|scratch_)'
      AND (NOT relispartition OR 5 <> (SELECT count(*) FROM pg_index WHERE indrelid = c.oid AND indisvalid))
    UNION SELECT conname FROM pg_constraint WHERE conname = 'walle_proof'`);
  expect(leftovers).toEqual([]);
}

test.skipIf(!server.binaries)(
  `${KILLS} kills and crashes during maintenance under load lose nothing`,
  async () => {
    const random = seededRandom(Number(process.env.WALLE_SEED ?? 7));
    const cluster = await ownCluster();
    const acknowledged = new Map();
    const acknowledge = async (traffic) => {
      await traffic.stop();
      for (const [id, stamp] of traffic.written) acknowledged.set(id, stamp);
    };
    const hits = { killed: 0, crashed: 0 };
    let db = await Session.open(cluster.url);
    await db.install({ daysAhead: 1, retention: { keepDays: KEEP_DAYS } });
    let now = ms('2031-01-01T12:00Z');
    let spanMs = 400;
    while (hits.killed + hits.crashed < KILLS) {
      // Two days on, today is missing and holds stranded rows, and old days are due.
      now += 2 * DAY;
      await db.setClock(new Date(now).toISOString());
      for (const id of await db.column(
        `${INSERT} SELECT $1, 2, 0, 0, walle.now() FROM generate_series(1, 2000) RETURNING id`,
        [now],
      )) {
        acknowledged.set(id, now);
      }
      const maintainer = await db.another();
      const pid = await maintainer.value('SELECT pg_backend_pid()');
      let traffic = await Traffic.start(cluster.url, () => now, MIXED);
      const interrupted = maintainer.maintain().then(
        () => false,
        (error) => error.code ?? 'connection lost',
      );
      await sleep(random() * spanMs);
      const crashed = (hits.killed + hits.crashed) % 2 === 1;
      if (crashed) await cluster.stop('immediate');
      else await db.run('SELECT pg_terminate_backend($1)', [pid]);
      // Only a fault that hit a running maintenance counts, and the span adapts so that most do.
      const outcome = await interrupted;
      expect(outcome).not.toBe('WA004');
      if (outcome) hits[crashed ? 'crashed' : 'killed']++;
      spanMs *= outcome ? 1.05 : 0.8;
      await maintainer.client.end();
      if (crashed) {
        await acknowledge(traffic);
        await cluster.start();
        db = await Session.open(cluster.url);
        traffic = await Traffic.start(cluster.url, () => now, MIXED);
      }
      for (let run = 0; run < 3; run++) await db.maintain();
      await acknowledge(traffic);
      expect(traffic.errors).toEqual([]);
      await expectWhole(db, now, acknowledged);
    }
    console.log(
      `${hits.killed} backends killed, ${hits.crashed} server crashes, ${acknowledged.size} rows accounted for`,
    );
  },
  KILLS * 30_000,
);

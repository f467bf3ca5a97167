import { expect } from 'vitest';
import { awaitCounters } from '../../support/counters';
import { withReadings } from '../../support/keys';

export const QUERY = 'SELECT device, count(*) AS fixes, sum(n) AS total FROM day_rows GROUP BY 1';

/** `readings` with rows from March 6 until now, their plain `twin`, and the summary `tally`. */
export async function withSummary(kind = 'timestamptz', { settings = '', step = '30 minutes' } = {}) {
  const readings = await withReadings(kind, { settings });
  const { db, at, call, fill } = readings;
  await call('create_partitions', `'2026-03-06'`, `'2026-03-09'`);
  await fill('2026-03-06T06:00Z', '2026-03-10T11:00Z', step);
  await db.run('CREATE TABLE twin AS TABLE readings');
  await call('set_summary', `'tally'`, `$$${QUERY}; $$`);
  const start = (day) => at(`(${day})::timestamp AT TIME ZONE 'America/Chicago'`);
  const expected = `(SELECT day, device, count(*), sum(n) FROM generate_series(1, 9) AS d, CAST(date '2026-02-28' + d AS date) AS day,
    twin WHERE at >= ${start('day')} AND at < ${start('day + 1')} GROUP BY 1, 2)`;
  return {
    ...readings,
    maintain: () => awaitCounters(db).then(readings.maintain),
    both: (sql) => db.run(['readings', 'twin'].map((name) => sql.replaceAll('§', name)).join('; ')),
    expectTwin: async () =>
      expect(await db.checksum('(SELECT day, device, fixes, total FROM tally)')).toBe(await db.checksum(expected)),
    listed: async () => (await db.rows(`SELECT first_day, last_day, due_days FROM walle_summaries`))[0],
    finding: async () => (await db.call(`walle_health('readings') WHERE check_name = 'summaries'`))[0],
  };
}

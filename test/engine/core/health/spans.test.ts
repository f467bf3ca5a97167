import { expect, test } from 'vitest';
import { installedDatabase } from '../../../support/database';

test('the view and health say what a partition covers, in the table’s time zone', async () => {
  const db = await installedDatabase();
  const partition = (name, from, to) => `CREATE TABLE ${name} PARTITION OF log FOR VALUES FROM (${from}) TO (${to});`;
  const at = (moment) => `'${moment} Europe/Berlin'`;
  await db.run(`CREATE TABLE log (at timestamptz) PARTITION BY RANGE (at);
    ${partition('a', 'MINVALUE', at('2026-02-01'))}
    ${partition('b', at('2026-02-01'), at('2026-03-01'))}
    ${partition('c', at('2026-03-01'), at('2026-03-01 06:00'))}
    ${partition('d', at('2026-03-02'), at('2026-03-03'))}
    SELECT walle_manage('log', time_zone => 'Europe/Berlin', width => '1 day', days_ahead => 1)`);
  const monitor = await db.createRole();
  await db.call('walle_grant_monitoring($1)', [monitor]);
  const details = `SELECT detail FROM walle_partitions WHERE length(partition_name) = 1 ORDER BY partition_name`;
  expect(await (await db.another(monitor)).column(details)).toEqual([
    'all days up to 2026-01-31',
    '28 days, 2026-02-01 to 2026-02-28',
    '2026-03-01 00:00 to 2026-03-01 06:00',
    '2026-03-02',
  ]);

  const retention = async (days) => {
    await db.call(`walle_set_retention($1, parent => 'log')`, [days]);
    return db.value(`SELECT detail FROM walle_health_by_table(NULL, 'log') WHERE check_name = 'retention'`);
  };
  expect(await retention(60)).toBe(
    'no partition is overdue, but a covers all days up to 2026-01-31, and expires only as a whole, on 2026-04-02',
  );
  await db.run('DROP TABLE a');
  expect(await retention(37)).toBe('nothing older than 37 days is overdue');
});

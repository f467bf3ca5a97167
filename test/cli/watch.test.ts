import { spawnSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { freePort, urlWith } from '../../dev/server/cluster';
import { findProgram } from '../../dev/server/packages';
import { emptyDatabase, server } from '../support/database';
import { TODAY, dayName, isoDay } from '../support/application';
import { walle } from '../support/programs';

async function freshInstall() {
  const db = await emptyDatabase();
  await walle(db, ['install', '--no-cron']);
  return db;
}

const unreachable = async () => ({ url: urlWith(server.url, { port: await freePort() }) });

test('walle health exits 0, 1, 2 and 3', async () => {
  const db = await freshInstall();
  expect(await walle(db, ['health'])).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('ok    headroom     7 of 7'),
  });
  await db.insert([0]);
  expect(await walle(db, ['health'])).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/WARN {2}strays .*\n +fix: SELECT/),
  });
  await db.run(`DROP TABLE ${dayName(0)}`);
  const failing = await walle(db, ['health', '--json']);
  expect([failing.code, JSON.parse(failing.stdout).status]).toEqual([2, 'fail']);
  expect((await walle(await unreachable(), ['health'])).code).toBe(3);
  expect((await walle(db, ['health', '--jsno'])).code).toBe(3);
  expect((await walle(db, ['health', '--table', 'absent'])).code).toBe(3);
});

test.skipIf(!findProgram('promtool'))('promtool accepts the metrics, whatever a table is called', async () => {
  const db = await freshInstall();
  await db.run(`CREATE TABLE "a""\\\nb" (at bigint) PARTITION BY RANGE (at); SELECT walle_manage('"a""\\\nb"')`);
  await db.maintain();
  const outputs = [
    await walle(db, ['health', '--prometheus']),
    await walle(await unreachable(), ['health', '--prometheus']),
  ];
  for (const { stdout } of outputs) {
    expect(spawnSync('promtool', ['check', 'metrics'], { input: stdout, encoding: 'utf8' })).toMatchObject({
      status: 0,
      stderr: '',
    });
  }
  expect(outputs[0].stdout).toContain('walle_headroom_seconds{table="public.points"} 604800');
  expect(outputs[1].stdout).toContain('walle_up 0');
});

test('walle status fits 80 columns, and answers even when every partition is locked', async () => {
  const db = await freshInstall();
  await db.call('walle_create_partitions($1, $2)', [isoDay(-20), isoDay(-1)]);
  await db.fill(new Date(TODAY).toISOString(), 2400);
  await db.fill(isoDay(-1), 1200);
  await db.run('VACUUM ANALYZE points');
  await db.hold('LOCK points');
  const { stdout } = await walle(db, ['status']);
  expect(stdout).toMatch(new RegExp(`${isoDay(-1)} +1,200 .*kB +#{12}\n${isoDay(0)} +2,400 .* #{24} today`));
  expect(stdout).toMatch(/retention off[^]*6 more days[^]*by your scheduler/);
  expect(Math.max(...stdout.split('\n').map((line) => line.length))).toBeLessThanOrEqual(80);
  const { tables, jobs } = JSON.parse((await walle(db, ['status', '--json'])).stdout);
  expect([tables[0].partitions.length, tables[0].policy.daysAhead, jobs.length]).toEqual([31, 7, 2]);
  expect((await walle(db, ['health'])).stdout).toContain('could not be checked');
});

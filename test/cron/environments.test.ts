// @module-tag slow
import { describe, expect, test } from 'vitest';
import { WITH_CRON, urlWith } from '../../dev/server/cluster';
import { findProgram } from '../../dev/server/packages';
import { BARE, Session, emptyDatabase, ownCluster, server } from '../support/database';
import { startPgBouncer } from '../support/pools';
import { walle } from '../support/programs';

describe.skipIf(!server.binaries)('with pg_cron', () => {
  test('a superuser schedules the jobs as the role that owns walle', async () => {
    const cluster = await ownCluster(WITH_CRON);
    const admin = await emptyDatabase({ on: cluster.url, name: 'fleet', ...BARE });
    const role = await admin.createRole();
    await admin.run(`ALTER DATABASE fleet OWNER TO ${role}; CREATE EXTENSION postgis`);
    const owner = await admin.another(role);
    await owner.install();
    expect((await walle(admin, ['install'])).code).toBe(0);
    expect(await (await Session.open(cluster.url)).column('SELECT username FROM cron.job')).toEqual([role, role, role]);
    expect((await walle(owner, ['uninstall'])).stdout).toContain('Removed 3 jobs');
  });

  test('an ordinary role is told the grants it lacks, and with them schedules its own jobs', async () => {
    const cluster = await ownCluster({ ...WITH_CRON, 'cron.database_name': 'template1' });
    const admin = await emptyDatabase({ on: cluster.url, name: 'fleet', ...BARE });
    const role = await admin.createRole();
    const owner = await admin.another(role);
    expect((await walle(owner, ['install'])).stderr).toMatch(/GRANT CREATE ON DATABASE/);
    await admin.run(`ALTER DATABASE fleet OWNER TO ${role}`);
    expect((await walle(owner, ['install'])).stderr).toMatch(/CREATE EXTENSION postgis;\n$/);
    await admin.run('CREATE EXTENSION postgis');
    const { code, stderr } = await walle(owner, ['install']);
    expect(code).toBe(1);
    const cron = await Session.open(urlWith(cluster.url, { database: 'template1' }));
    await cron.run(/in database template1: (CREATE EXTENSION.*)/.exec(stderr)[1]);
    for (const installer of [owner, admin])
      expect(await walle(installer, ['install'])).toMatchObject({ code: 0, stderr: '' });
    expect(await cron.column('SELECT username FROM cron.job')).toEqual([role, role, role]);
    expect((await walle(owner, ['uninstall'])).stdout).toContain('Removed 3 jobs');
  });

  test('--cron-url reaches pg_cron’s database where the table’s own settings do not', async () => {
    const cluster = await ownCluster(WITH_CRON);
    const cron = await Session.open(cluster.url);
    const admin = await emptyDatabase({ on: cluster.url, name: 'fleet', ...BARE });
    const role = await admin.createRole();
    await admin.run(`ALTER DATABASE fleet OWNER TO ${role}; CREATE EXTENSION postgis;
                     REVOKE CONNECT ON DATABASE postgres FROM PUBLIC`);
    const owner = await admin.another(role);
    const cronUrl = ['--cron-url', cluster.url];
    expect(await walle(owner, ['install'])).toMatchObject({ code: 1, stderr: expect.stringContaining('--cron-url') });
    const refused = await walle(owner, ['install', '--cron-url', urlWith(cluster.url, { password: 'mistyped' })]);
    expect([refused.code, refused.stderr.includes('mistyped')]).toEqual([1, false]);

    expect(await walle(owner, ['install', ...cronUrl])).toMatchObject({ code: 0, stderr: '' });
    expect(await cron.column('SELECT database FROM cron.job ORDER BY jobname')).toEqual(['fleet', 'postgres', 'fleet']);
    await cron.run(`SELECT cron.alter_job(jobid, '7 3 * * *') FROM cron.job WHERE jobname = 'walle_create_fleet'`);
    const schedule = async (...flags) =>
      JSON.parse((await walle(owner, ['status', '--json', ...flags])).stdout).jobs[0].schedule;
    expect([await schedule(), await schedule(...cronUrl)]).toEqual(['50 * * * *', '7 3 * * *']);
    expect((await walle(owner, ['uninstall', ...cronUrl])).stdout).toContain('Removed 3 jobs');
    expect(await cron.count('cron.job')).toBe(0);
  });

  test.each(['postgres', 'fleet'])(
    'a million rows of history are trimmed for database %s, and others’ are kept',
    async (name) => {
      const cluster = await ownCluster(WITH_CRON);
      const cron = await Session.open(cluster.url);
      const db = name === 'postgres' ? cron : await emptyDatabase({ on: cluster.url, name });
      await walle(db, ['install']);
      await cron.run(`SELECT cron.schedule('theirs', '0 0 1 1 *', 'SELECT 1')`);
      const addHistory = (job, rows, time) =>
        cron.run(`INSERT INTO cron.job_run_details (jobid, database, username, command, status, start_time, end_time)
                SELECT jobid, database, username, command, 'succeeded', ${time}, ${time}
                FROM cron.job, generate_series(1, ${rows}) WHERE jobname = '${job}'`);
      await addHistory(`walle_create_${name}`, 1_000_000, `now() - interval '8 days'`);
      await addHistory(`walle_create_${name}`, 10, 'NULL');
      await addHistory('theirs', 7, `now() - interval '8 days'`);
      await addHistory(`walle_create_${name}`, 3, `now() - interval '1 day'`);
      if (db === cron) await db.maintain();
      else await cron.run(await cron.value(`SELECT command FROM cron.job WHERE jobname = 'walle_history_fleet'`));
      expect(await cron.count(`cron.job_run_details WHERE job_pid IS NULL AND status = 'succeeded'`)).toBe(10);
    },
  );

  test.skipIf(!findProgram('pgbouncer'))(
    'the install and calls work through PgBouncer in transaction mode',
    async () => {
      const cluster = await ownCluster(WITH_CRON);
      const direct = await emptyDatabase({ on: cluster.url });
      const db = await Session.open(urlWith(direct.url, { port: await startPgBouncer(cluster) }));
      expect(await walle(db, ['install'])).toMatchObject({ code: 0, stderr: '' });
      await db.setClock('2031-05-05T12:00Z');
      await db.insert([db.now]);
      await db.call('walle_set_retention(1)');
      expect((await walle(db, ['maintain'])).code).toBe(0);
      expect(await db.outcomes('walle_ensure_partitions(8)')).toContain('created');
      expect([await db.homes(), (await db.days()).length]).toEqual([['points_20310505'], 9]);
      expect(await direct.count(`pg_locks WHERE locktype = 'advisory'`)).toBe(0);
      expect((await walle(db, ['uninstall'])).stdout).toContain('Removed 3 jobs');
    },
  );
});

// @module-tag slow
import { describe, expect, test } from 'vitest';
import { WITH_CRON, urlWith } from '../../dev/server/cluster';
import { checkConfig } from '../../src/config/schema';
import { Session, emptyDatabase, ownCluster, server } from '../support/database';
import { folderWith, walle } from '../support/programs';

async function fleet() {
  const cluster = await ownCluster(WITH_CRON);
  const cron = await Session.open(cluster.url);
  const jobs = () => cron.column('SELECT jobname FROM cron.job ORDER BY 1');
  return { cluster, cron, jobs, db: await emptyDatabase({ on: cluster.url, name: 'fleet' }) };
}
const jobsOf = (name) => ['create', 'history', 'upkeep'].map((work) => `walle_${work}_${name}`);

describe.skipIf(!server.binaries)('the jobs', () => {
  test('follow a renamed database, and a clone gets its own', async () => {
    const { cluster, cron, jobs, db } = await fleet();
    const named = (database) => ({ url: urlWith(cluster.url, { database }) });
    await walle(db, ['install']);
    await db.client.end();
    await cron.run('ALTER DATABASE fleet RENAME TO trucks');
    await cron.run('CREATE DATABASE copy TEMPLATE trucks');
    await walle(named('copy'), ['install']);
    await walle(named('copy'), ['uninstall']);
    expect(await jobs()).toEqual(jobsOf('fleet'));
    await walle(named('trucks'), ['install']);
    expect(await jobs()).toEqual(jobsOf('trucks'));
  });

  test('stay one set when a member of the owning role installs, and that member can remove them', async () => {
    const { cron, jobs, db } = await fleet();
    const [owner, member] = [await db.createRole(), await db.createRole()];
    await db.sudo(`ALTER DATABASE fleet OWNER TO ${owner}; GRANT ${owner} TO ${member}`);
    await cron.run(
      `GRANT USAGE ON SCHEMA cron TO ${owner}; GRANT EXECUTE ON FUNCTION cron.schedule_in_database TO ${owner}`,
    );
    for (const role of [owner, member])
      expect(await walle(await db.another(role), ['install'])).toMatchObject({ code: 0 });
    expect(await cron.column('SELECT username FROM cron.job')).toEqual([owner, owner, owner]);
    await walle(await db.another(member), ['uninstall']);
    expect(await jobs()).toEqual([]);
  });

  test('fail health when altered to @hourly and then silent', async () => {
    const { cron, db } = await fleet();
    await walle(db, ['install']);
    await cron.run(`SELECT cron.alter_job(jobid, '@hourly') FROM cron.job`);
    await db.setClock(new Date(Date.now() + 3 * 86_400_000).toISOString());
    expect((await walle(db, ['health'])).stdout).toMatch(/FAIL +job_create +the job is overdue/);
  });

  test('are judged by the server’s pg_cron before anything changes', async () => {
    const { db } = await fleet();
    const cwd = folderWith({ 'walle.config.json': '{ "schedules": { "create": "5/10 * * * *" } }' });
    expect(await walle(db, ['install'], { cwd })).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('schedules.create is "5/10'),
    });
    expect(await db.exists('points')).toBe(false);
    expect(checkConfig({ schedules: { upkeep: '5 0 $ * *' } }).schedules.upkeep).toBe('5 0 $ * *');
  });
});

// @module-tag slow
import { cpSync, symlinkSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { WITH_CRON, urlWith } from '../../dev/server/cluster';
import { Session, emptyDatabase, ownCluster, server } from '../support/database';
import { ROOT, execute, folderWith } from '../support/programs';

/** A checkout of its own, so that a developer's demo server, config and .env are left alone. */
function checkout() {
  const cwd = folderWith();
  for (const name of ['src', 'dev', 'sql', 'scripts', 'package.json', 'package-lock.json', 'tsconfig.json'])
    cpSync(join(ROOT, name), join(cwd, name), { recursive: true });
  symlinkSync(join(ROOT, 'node_modules'), join(cwd, 'node_modules'));
  // A lock file that is newer than the borrowed packages would have them installed again.
  utimesSync(join(cwd, 'package-lock.json'), 0, 0);
  const env = {
    DOCKER_HOST: `unix://${join(cwd, 'no-docker.sock')}`,
    npm_config_update_notifier: 'false',
    PATH: `${cwd}:${process.env.PATH}`,
  };
  return { cwd, npm: (...args) => execute('npm', args, { cwd, env }) };
}

describe.skipIf(!server.binaries)('in a checkout', () => {
  test('npm start leaves a loaded server with jobs, finds it again, and npm stop removes it', async () => {
    const { cwd, npm } = checkout();
    // A docker command whose engine answers, but which has no compose plugin.
    writeFileSync(join(cwd, 'docker'), '#!/bin/sh\n[ "$1" = info ]\n', { mode: 0o755 });
    onTestFinished(() => npm('stop'));
    const first = await npm('start');
    expect(first).toMatchObject({ code: 0, stdout: expect.stringMatching(/Index.* using idx_points_\d+_imei_ts/) });
    const url = /psql (\S+)/.exec(first.stdout)[1];
    const db = await Session.open(url);
    const cron = await Session.open(urlWith(url, { database: 'postgres' }));
    expect(first.stdout).toMatch(/packed day[^]*walle_history\(.*\n +returns [1-9]\d+ rows/);
    const state = async () => [await db.count('walle_history(0, walle_ms(now()))'), await db.count('walle_packed')];
    expect(await state()).toEqual([120_000, 1]);
    expect([await db.count('points_default'), await cron.count('cron.job')]).toEqual([0, 3]);

    expect(await npm('start')).toMatchObject({ code: 0, stdout: expect.stringContaining(url) });
    expect(await state()).toEqual([120_000, 1]);

    expect((await npm('stop')).stdout).toContain('are gone');
    await expect(Session.open(url)).rejects.toThrow(/cannot connect/);
    expect((await npm('stop')).stdout).toContain('No demo server');
  }, 240_000);

  test('npm run install-db asks for a database, reads .env and the config, and passes flags on', async () => {
    const { cwd, npm } = checkout();
    expect(await npm('run', 'install-db')).toMatchObject({ code: 1, stderr: expect.stringContaining('DATABASE_URL') });
    const cluster = await ownCluster(WITH_CRON);
    const db = await emptyDatabase({ on: cluster.url });
    writeFileSync(join(cwd, '.env'), `DATABASE_URL=${db.url}\n`);
    writeFileSync(join(cwd, 'walle.config.json'), '{ "daysAhead": 2 }');
    expect((await npm('run', 'install-db', '--', '--no-cron')).stdout).toContain('No job was scheduled');
    expect(await db.days()).toHaveLength(3);
    expect((await npm('run', 'install-db')).code).toBe(0);
    expect(await (await Session.open(cluster.url)).count('cron.job')).toBe(3);
  });
});

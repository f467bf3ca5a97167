import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { plainPoints } from '../../dev/plain-points';
import { Cluster, WITH_CRON, urlWith } from '../../dev/server/cluster';
import { dockerAnswers, startContainer } from '../../dev/server/docker';
import { ensureBinaries, findBinaries, hasExtension } from '../../dev/server/packages';
import { withConnection } from '../../src/db/connect';
import { queryColumn } from '../../src/db/query';
import { points } from '../../src/definition/points';
import { installSchema } from '../../src/install/install';
import { installCore } from './core';
import { setUpCron, setUpServer, urlAs } from './roles';

const SETTINGS = { fsync: 'off', wal_level: 'logical', max_prepared_transactions: 2 };

async function startServer() {
  const { WALLE_TEST_URL, WALLE_TEST_BINARIES } = process.env;
  if (WALLE_TEST_URL) return { url: WALLE_TEST_URL, remove: async () => {} };
  if (WALLE_TEST_BINARIES) return Cluster.create(WALLE_TEST_BINARIES, SETTINGS);
  // The docker command may reach its engine through a context that testcontainers does not know.
  const container = dockerAnswers() && (await startContainer({ ...SETTINGS, ...WITH_CRON }).catch(console.warn));
  if (container) return container;
  const binaries = ensureBinaries(['postgis', 'pg_cron', 'plpgsql_check', 'pg_partman'], { pgbouncer: 'pgbouncer' });
  return Cluster.create(binaries, { ...SETTINGS, ...WITH_CRON });
}

/** For the tests that crash, clone or configure a server of their own. */
function localBinaries() {
  if (process.env.WALLE_TEST_BINARIES) return process.env.WALLE_TEST_BINARIES;
  const found = findBinaries(['postgis', 'pg_cron']);
  if (found && hasExtension(found, 'postgis') && hasExtension(found, 'pg_cron')) return found;
  console.warn('No local PostgreSQL with PostGIS and pg_cron: tests that need a server of their own are skipped.');
  return undefined;
}

export default async function setup(project) {
  // The tests run the CLI as users get it. Types are checked by `npm run check`.
  execFileSync('npx', ['tsc', '-p', 'tsconfig.build.json', '--noCheck'], { stdio: 'inherit' });
  const isCoreAlone = project.config.env.WALLE_CORE_ALONE === 'on';
  const server = await startServer();
  const binaries = localBinaries();
  // Tests that need a server of their own get a copy of this one.
  const seed = binaries && (await Cluster.create(binaries, { fsync: 'off' }));
  const prefix = `walle_test_${randomBytes(3).toString('hex')}`;
  const admin = (work) => withConnection({ connectionString: server.url }, work);
  const roles = { owner: `${prefix}_owner`, application: `${prefix}_application` };
  const teardown = async () => {
    if (process.env.WALLE_TEST_URL) {
      for (const name of [prefix, `${prefix}_empty`])
        await admin((client) => client.query(`DROP DATABASE IF EXISTS ${name}`));
      const both = `${roles.owner}, ${roles.application}`;
      await admin((client) => client.query(`DROP OWNED BY ${both}; DROP ROLE ${both}`));
    }
    await Promise.all([server.remove(), seed?.remove()]);
  };
  try {
    const extensions = await admin((client) => queryColumn(client, 'SELECT name FROM pg_available_extensions'));
    await Promise.all([server, seed].map((each) => each && setUpServer(each.url, { prefix, ...roles })));
    await setUpCron(server.url, roles);
    await seed?.stop();
    await admin((client) => client.query(`CREATE DATABASE ${prefix} TEMPLATE ${prefix}_empty OWNER ${roles.owner}`));
    await withConnection(
      { connectionString: urlAs(urlWith(server.url, { database: prefix }), roles.owner) },
      async (client) => {
        const table = extensions.includes('postgis') ? points : plainPoints;
        await (isCoreAlone ? installCore(client, table) : installSchema(client, {}, table));
        // The template has no days, so that each test can start at its own date.
        const days = await queryColumn(client, `SELECT relation::text FROM walle_partitions WHERE kind = 'day'`);
        await client.query(`DROP TABLE ${days.join(', ')}; TRUNCATE walle.event`);
      },
    );
    project.provide('server', {
      url: server.url,
      prefix,
      ...roles,
      extensions,
      binaries,
      seed: seed?.state,
      isCoreAlone,
    });
  } catch (error) {
    await teardown();
    throw error;
  }
  return teardown;
}

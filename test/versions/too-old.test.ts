import { expect, onTestFinished, test } from 'vitest';
import { Cluster } from '../../dev/server/cluster';
import { Session } from '../support/database';
import { walle } from '../support/programs';

// `npm run test:versions` provides the server.
test.skipIf(!process.env.WALLE_OLD_BINARIES)('PostgreSQL 13 is refused at install', async () => {
  const cluster = await Cluster.create(process.env.WALLE_OLD_BINARIES);
  onTestFinished(() => cluster.remove());
  const db = await Session.open(cluster.url);
  expect(await walle(db, ['install', '--no-cron'])).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/^walle: this server is PostgreSQL 13.*needs 14 or newer\n$/),
  });
  expect(await db.count(`pg_namespace WHERE nspname = 'walle'`)).toBe(0);
});

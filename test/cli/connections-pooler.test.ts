import { expect, test } from 'vitest';
import { urlWith } from '../../dev/server/cluster';
import { findProgram } from '../../dev/server/packages';
import { columnSql } from '../../src/generate/table';
import { Session, emptyDatabase, ownCluster, server, table } from '../support/database';
import { startPgBouncer } from '../support/pools';
import { walle } from '../support/programs';

test.skipIf(!server.binaries || !findProgram('pgbouncer'))(
  'a dry run of convert goes through a pooler, and leaves nothing on its connection',
  { tags: 'slow' },
  async () => {
    const cluster = await ownCluster();
    const db = await emptyDatabase({ on: cluster.url });
    await db.run(`CREATE TABLE points (${table.columns.map(columnSql).join(', ')}, PRIMARY KEY (id));
      ALTER DATABASE ${db.name} SET statement_timeout = '50s'`);
    const pooled = { url: urlWith(db.url, { port: await startPgBouncer(cluster, 'default_pool_size = 1') }) };
    const steps = ({ stdout }) => stdout.match(/^To do: .*/gm);
    const dryRun = await walle(pooled, ['convert', '--dry-run']);
    expect(dryRun).toMatchObject({ code: 0, stderr: '', stdout: expect.stringMatching(/pooler.*--url[^]*To do/) });
    expect(steps(dryRun)).toEqual(steps(await walle(db, ['convert', '--dry-run'])));
    const application = await Session.open(pooled.url);
    expect(
      await application.column(`SELECT name FROM pg_settings WHERE source = 'session' AND name !~ '^(application_name|transaction_|postgis)'
        UNION ALL SELECT locktype FROM pg_locks WHERE locktype = 'advisory'`),
    ).toEqual([]);
    expect(await db.exists('walle.migration')).toBe(false);

    await db.run(`SELECT pg_advisory_lock(hashtext('walle session'), 'points'::regclass::integer)`);
    expect((await walle(pooled, ['convert', '--dry-run'])).stderr).toContain('another walle command is working on');
  },
);

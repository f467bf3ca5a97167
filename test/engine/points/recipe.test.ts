import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { urlWith } from '../../../dev/server/cluster';
import { plainPoints } from '../../../dev/plain-points';
import { installSchema } from '../../../src/install/install';
import { Session, ownCluster, server } from '../../support/database';
import { ROOT } from '../../support/programs';

// Creating the extensions is up to the provider, so the recipe is followed as far as its first \connect.
test.skipIf(!server.binaries)('the least-privilege recipe works for an administrator who is no superuser', async () => {
  const { url } = await ownCluster();
  await (await Session.open(url)).run(`CREATE ROLE admin LOGIN CREATEROLE CREATEDB PASSWORD 'admin'`);
  const admin = await Session.open(urlWith(url, { user: 'admin', password: 'admin' }));
  const [, recipe] = /```sql\n(CREATE ROLE fleet_owner[^]*?)\n\\connect/.exec(
    readFileSync(join(ROOT, 'docs/managed-clouds.md'), 'utf8'),
  );
  for (const statement of recipe.split('\n')) await admin.run(statement);
  const owner = await Session.open(urlWith(url, { user: 'fleet_owner', password: 'change me', database: 'telemetry' }));
  await installSchema(owner.client, { daysAhead: 1 }, plainPoints);
  expect(await owner.days()).toHaveLength(2);
});

// @module-tag slow
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { emptyDatabase } from '../support/database';
import { ROOT, folderWith } from '../support/programs';
import { cloneOfWorkingTree, packedTarball, succeed } from '../support/tarball';

const NAME = 'walle-partition-manager';
const USE = `
  import { WalleClient, defineConfig, explain, type Outcome } from '${NAME}';
  import { planMatchers } from '${NAME}/explain';
  export const outcomes = (client: WalleClient): Promise<Outcome[]> => client.dropPartitionDaysAgo(1);
  // @ts-expect-error the types are real
  defineConfig({ daysAhead: 'seven' });
  console.log(typeof WalleClient, typeof explain, typeof planMatchers.toUseIndex);`;
const USE_ENTITY = `
  import { Point } from '${NAME}/typeorm';
  const point = new Point();
  point.trackerDeviceImei = 1;
  point.location = { type: 'Point', coordinates: [0, 0] };
  // @ts-expect-error the timestamp is a number
  point.timestamp = '1';`;

const SOURCES = {
  'npm pack': packedTarball,
  'a git URL': async () => `git+file://${await cloneOfWorkingTree()}`,
};

test.each(Object.keys(SOURCES))(
  'installed from %s, the CLI works and the library imports with types from ESM and CommonJS',
  async (source) => {
    const config = `import { defineConfig } from '${NAME}';\nexport default defineConfig({ daysAhead: 1 });`;
    const cwd = folderWith({
      'package.json': '{}',
      'use.mts': USE,
      'use.cts': USE,
      'entity.mts': USE_ENTITY,
      'walle.config.ts': config,
    });
    await succeed('npm', ['install', '--prefer-offline', await SOURCES[source]()], { cwd });
    expect(
      ['vitest', 'testcontainers', 'ts-node', 'typescript', 'typeorm'].filter((name) =>
        existsSync(join(cwd, 'node_modules', name)),
      ),
    ).toEqual([]);

    const db = await emptyDatabase();
    await succeed(join(cwd, 'node_modules/.bin/walle'), ['install', '--no-cron', '--url', db.url], { cwd });
    expect(await db.days()).toHaveLength(2);

    for (const file of ['migration.sql', 'config.schema.json'])
      await succeed(process.execPath, ['-e', `require.resolve('${NAME}/${file}')`], { cwd });

    const compile = (...args) =>
      succeed(join(ROOT, 'node_modules/.bin/tsc'), ['--strict', '--module', 'node16', ...args], { cwd });
    await compile('use.mts', 'use.cts');
    for (const file of ['use.mjs', 'use.cjs'])
      expect(await succeed(process.execPath, [file], { cwd })).toBe('function function function\n');
    await succeed('npm', ['install', '--prefer-offline', '--ignore-scripts', 'typeorm'], { cwd });
    await compile('--skipLibCheck', 'entity.mts');
    await succeed(process.execPath, ['entity.mjs'], { cwd });
  },
  600_000,
);

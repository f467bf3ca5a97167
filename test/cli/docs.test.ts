import { existsSync, readFileSync, readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { WITH_CRON } from '../../dev/server/cluster';
import { loadConfig } from '../../src';
import { emptyDatabase, installedDatabase, ownCluster, server } from '../support/database';
import { CLI, ROOT, execute, folderWith, psql, walle } from '../support/programs';

const PAGES = [
  'README.md',
  ...readdirSync(join(ROOT, 'docs')).flatMap((name) => (name.endsWith('.md') ? `docs/${name}` : [])),
];
const read = (page) => readFileSync(join(ROOT, page), 'utf8');
const blocks = (page, language) => [...read(page).matchAll(new RegExp(`\`\`\`(${language})\n([^]*?)\`\`\``, 'g'))];

// The npm scripts have tests of their own, and `walle distribute` needs Citus.
const runnable = (page) => blocks(page, 'sql|sh').filter(([, , code]) => !/npm |walle distribute/.test(code));

test.skipIf(!server.binaries)(
  'the commands and SQL in the docs run as printed',
  async () => {
    const cluster = await ownCluster({ ...WITH_CRON, wal_level: 'logical' });
    for (const page of PAGES.filter((name) => runnable(name).length > 0)) {
      const db = await emptyDatabase({ on: cluster.url });
      await walle(db, ['install']);
      const archives = read(page).includes('walle archive 2026-03-04');
      if (archives || read(page).includes(`walle_pack_partition('2026-03-04')`)) {
        await db.call(`walle_create_partition('2026-03-04')`);
        await db.insert(['2026-03-04T00:00Z', '2026-03-04T12:00Z', '2026-03-04T23:59Z']);
      }
      let printed = '';
      const cwd = folderWith();
      const env = { DATABASE_URL: db.url, PATH: `${server.binaries}:${process.env.PATH}` };
      for (const [, language, code] of runnable(page)) {
        const script = `set -eo pipefail; walle() { node '${CLI}' "$@"; }\n${code}`;
        const {
          code: exitCode,
          stdout,
          stderr,
        } = await (language === 'sh'
          ? execute('bash', ['-c', script], { cwd, env })
          : psql(db, '-v', 'ON_ERROR_STOP=1', '-f', join(folderWith({ 'block.sql': code }), 'block.sql')));
        expect(exitCode, `${page}\n${code}\n${stderr}`).toBe(0);
        expect(stderr, `${page}\n${code}`).not.toMatch(/ERROR|WARNING|^walle: /m);
        printed += stdout;
      }
      if (archives) {
        expect(printed).toMatch(/2026-03-04.csv.gz: 3 rows.* was dropped\n[^]*Restored 3 rows/);
        expect(await db.count('points_20260304')).toBe(3);
      }
      if (read(page).includes('COPY old_points'))
        expect(await db.rows('TABLE old_points ORDER BY timestamp')).toEqual(
          await db.rows('TABLE points_20260304 ORDER BY timestamp'),
        );
    }
  },
  300_000,
);

test('the config in the docs installs', async () => {
  const [[, , code]] = blocks('docs/configuration.md', 'ts');
  const db = await emptyDatabase();
  await db.install(await loadConfig(undefined, folderWith({ 'walle.config.ts': code })));
  expect(await db.count('walle_index_templates')).toBe(6);
});

test('the reference names every public function and view', async () => {
  const db = await installedDatabase({ ensure: false });
  const names = await db.column(`SELECT proname FROM pg_proc WHERE proname LIKE 'walle\\_%'
                                 UNION SELECT viewname FROM pg_views WHERE viewname LIKE 'walle\\_%'`);
  expect(names.filter((name) => !new RegExp(`\\b${name}\\b`).test(read('docs/sql-reference.md')))).toEqual([]);
});

test('the page on operating names every health check', async () => {
  const db = await installedDatabase();
  const checks = await db.column('SELECT check_name FROM walle_health()');
  const listed = read('docs/operating.md')
    .match(/^\| `.*?\|/gm)
    .join();
  expect(checks.filter((name) => !listed.includes(`\`${name}\``))).toEqual([]);
});

test('the README links every page', () => {
  expect(PAGES.filter((page) => page !== 'README.md' && !read('README.md').includes(`](${page})`))).toEqual([]);
});

/** The anchors that GitHub gives a page's headings. */
const anchors = (page) =>
  [...read(page).matchAll(/^#+ (.*)$/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

test.each(PAGES)('the links in %s lead somewhere', (page) => {
  const links = [...read(page).matchAll(/\]\((?!https:)([^)#]*)(?:#([^)]+))?\)/g)];
  const broken = links.filter(([, path, anchor]) => {
    const target = path ? join(dirname(page), path) : page;
    return !existsSync(join(ROOT, target)) || (anchor && !anchors(target).includes(anchor));
  });
  expect(broken.map(([link]) => link)).toEqual([]);
});

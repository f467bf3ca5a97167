import { expect, test } from 'vitest';
import { installedDatabase } from '../../support/database';

const IS_ALONE = process.env.WALLE_CORE_ALONE === 'on';
const FURTHER = IS_ALONE ? [] : ['idle copy', 'finish expiry', 'expire packed', 'pack', 'summarize'];

test('a run has the core’s steps in their order, and those of the features that are installed', async () => {
  const db = await installedDatabase();
  const steps = await db.column('SELECT name FROM walle.steps() WHERE due IS NOT NULL ORDER BY place');
  expect(steps.filter((name) => !FURTHER.includes(name)).join()).toBe(
    'all at once,create,catch-all,follow,rescue,index,expire,access,expire strays,analyze',
  );
  expect(steps.filter((name) => /copy|pack|finish|summ/.test(name))).toEqual(FURTHER);
  expect(await db.count(`pg_proc WHERE proname IN ('parts', 'walle_history', 'place_seeds')`)).toBe(IS_ALONE ? 0 : 3);
});

test.each(['walle.steps()', 'walle.health_checks()'])('no two of %s share a place or a name', async (list) => {
  const db = await installedDatabase();
  const [{ places, placed, names, named }] = await db.rows(
    `SELECT count(DISTINCT place) AS places, count(place) AS placed, count(DISTINCT name) AS names, count(*) AS named FROM ${list}`,
  );
  expect([places, names]).toEqual([placed, named]);
});

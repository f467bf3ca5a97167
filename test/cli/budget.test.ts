import pg from 'pg';
import { expect, onTestFinished, test } from 'vitest';
import { WalleClient } from '../../src';
import { emptyDatabase } from '../support/database';
import { walle } from '../support/programs';

test('a budget from the config or the client shows in status and in the metrics', { tags: 'slow' }, async () => {
  const db = await emptyDatabase();
  const budgets = () => db.column('SELECT disk_budget FROM walle_policies ORDER BY is_installed DESC');
  await db.run('CREATE TABLE events (at timestamptz) PARTITION BY RANGE (at)');
  await db.install({ diskBudget: '100 kB', tables: [{ name: 'events', diskBudget: '2 GB' }] });
  await expect(db.install({ diskBudget: 'plenty' })).rejects.toThrow(/such as '500 GB'/);
  await db.install({ tables: [{ name: 'events' }] });
  expect(await budgets()).toEqual(['100 kB', '2 GB']);

  expect((await walle(db, ['status', '--all'])).stdout).toMatch(
    /Disk budget: .* of 100 kB used[^]*passed it[^]*of 2 GB used/i,
  );
  const { stdout } = await walle(db, ['health', '--prometheus']);
  expect(stdout).toContain('walle_disk_budget_bytes{table="public.points"} 102400');
  expect(stdout).toContain('walle_disk_budget_ratio{table="public.events"} 0');
  expect(stdout).toContain('walle_health_status{check="disk",table="public.points"} 2');

  const pool = new pg.Pool(db.connection);
  onTestFinished(() => pool.end());
  const client = new WalleClient(pool);
  expect(await client.configure({ diskBudget: '1 TB' })).toMatchObject({ diskBudget: '1 TB' });
  expect(await client.configure({ diskBudget: null })).toMatchObject({ diskBudget: null });
  await db.install({ tables: [{ name: 'events', diskBudget: null }] });
  expect(await budgets()).toEqual([null, null]);
});

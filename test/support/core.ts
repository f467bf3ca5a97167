// For `npm run test:core`: an engine of sql/core alone. That has no installed table, so this makes one as a user would.
import { inTransaction } from '../../src/db/query';
import { renderEngine } from '../../src/generate/render';
import { describeTable } from '../../src/generate/table';

export function installCore(client, table, config = {}) {
  const { columns, indexes, primary_key, key, initial_settings, settings, extensions } = JSON.parse(
    describeTable(table, config),
  );
  return inTransaction(client, async () => {
    for (const name of extensions) await client.query(`CREATE EXTENSION IF NOT EXISTS ${name}`);
    await client.query(`CREATE TABLE IF NOT EXISTS points (${columns}, PRIMARY KEY (${primary_key}))
                        PARTITION BY RANGE (${key})`);
    for (const script of renderEngine({}, ['core'])) await client.query(script);
    const { rows } = await client.query(`SELECT walle.register('public.points') AS is_new`);
    await client.query(`UPDATE walle.managed SET is_installed = true, configured_name = 'public.points'
                        WHERE id = (walle.policy_of('public.points')).id;
                        UPDATE walle.job SET scheduled_at = coalesce(scheduled_at, now())`);
    for (const { suffix, definition, unique, profiles } of rows[0].is_new ? indexes : []) {
      const values = [suffix, definition, unique, profiles];
      await client.query(`SELECT walle.save_template(walle.claim('public.points'), $1, $2, $3, $4, true)`, values);
    }
    const stated = JSON.stringify({ ...settings, ...(rows[0].is_new && initial_settings) });
    await client.query(`SELECT walle.change_settings(walle.claim('public.points'), $1)`, [stated]);
    return (await client.query(`SELECT * FROM public.walle_manage('public.points')`)).rows;
  });
}

// For `npm run test:core`: an engine of sql/core alone. That has no installed table, so this makes one as a user would.
import { inTransaction } from '../../src/db/query';
import { renderEngine } from '../../src/generate/render';
import { describeTable } from '../../src/generate/table';

export function installCore(client, table) {
  const { columns, indexes, primary_key, key, initial_settings } = JSON.parse(describeTable(table, {}));
  return inTransaction(client, async () => {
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
    await client.query(`SELECT public.walle_manage('public.points', device_column => $1, arrival_column => $2)`, [
      initial_settings.device_column,
      initial_settings.arrival_column,
    ]);
  });
}

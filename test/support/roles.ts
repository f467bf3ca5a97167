import { urlWith } from '../../dev/server/cluster';
import { withConnection } from '../../src/db/connect';

/** A role's password is its name. */
export const urlAs = (url, role) => urlWith(url, { user: role, password: role });

/**
 * The set-up of docs/managed-clouds.md, and a role for the application. That one is a member of the owner, as it must be
 * to make partitions. The owner is no member of it, and so sees neither the times nor the states of its sessions.
 */
export async function setUpServer(url, { prefix, owner, application }) {
  await withConnection({ connectionString: url }, async (admin) => {
    await admin.query(`CREATE ROLE ${owner} LOGIN PASSWORD '${owner}';
      CREATE ROLE ${application} LOGIN PASSWORD '${application}' IN ROLE ${owner}`);
    await admin.query(`CREATE DATABASE ${prefix}_empty TEMPLATE template0`);
  });
  await withConnection({ connectionString: urlWith(url, { database: `${prefix}_empty` }) }, async (admin) => {
    const { rowCount } = await admin.query(`SELECT FROM pg_available_extensions WHERE name = 'postgis'`);
    if (rowCount > 0) await admin.query('CREATE EXTENSION postgis');
  });
}

/** The rest of the set-up, where pg_cron lives in the database of this URL. */
export function setUpCron(url, { owner }) {
  return withConnection({ connectionString: url }, async (admin) => {
    const { rowCount } = await admin.query(
      `SELECT WHERE current_setting('cron.database_name', true) = current_database()`,
    );
    if (rowCount === 0) return;
    await admin.query(`CREATE EXTENSION IF NOT EXISTS pg_cron; GRANT USAGE ON SCHEMA cron TO ${owner};
      GRANT EXECUTE ON FUNCTION cron.schedule_in_database TO ${owner}`);
  });
}

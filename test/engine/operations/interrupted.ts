// Operations that are stopped at a chosen statement, on the table `app."My Log"`.
import { convert } from '../../../src/adopt/convert';
import { withConnection } from '../../../src/db/connect';
import { NOW, installedDatabase } from '../../support/database';
import { onDdl } from '../../support/load';
import { CLI, execute } from '../../support/programs';

export const LOG = 'app."My Log"';

export const createLog = (db, now = NOW) =>
  db.run(`CREATE SCHEMA app; CREATE TABLE ${LOG} (id uuid PRIMARY KEY DEFAULT gen_random_uuid(), at timestamptz, n integer);
    INSERT INTO ${LOG} (at, n) SELECT timestamptz '${now}' - n * interval '1 hour', n FROM generate_series(1, 50) AS n;
    INSERT INTO ${LOG} (at, n) VALUES ('2090-01-01', 0)`);

/** Once maintenance is set up, no install follows a conversion. That of `points` would need PostGIS. */
export const setUpMaintenance = (db) => db.run('SELECT walle.record_schedule(NULL)');

export async function withPlainLog() {
  const db = await installedDatabase({ ensure: false });
  await setUpMaintenance(db);
  await createLog(db);
  return db;
}

/** On a connection of its own, which may be killed. */
export const alone = (db, work) => withConnection(db.connection, work);

/** Returns what it said. */
export async function convertLog(db, options = {}) {
  const said = [];
  const usual = { config: {}, table: LOG, key: 'at', waitSeconds: 20, onStep: (line) => said.push(line) };
  await alone(db, (client) => convert(client, { ...usual, ...options }));
  return said.join('\n');
}

/** Ends the connection that runs this DDL, and waits until its locks are gone. Returns the error. */
export async function killedAt(db, tag, identity, work) {
  await onDdl(db, tag, identity, 'PERFORM pg_terminate_backend(pg_backend_pid()), pg_sleep(5)');
  const error = await work().then(
    () => Promise.reject(new Error(`there was no ${tag} ${identity}`)),
    (reason) => reason,
  );
  await db.sudo('DROP EVENT TRIGGER on_ddl');
  while ((await db.count('walle_operations WHERE is_running')) > 0);
  return error;
}

export const shown = (db) =>
  db.rows('SELECT parent::text, operation, is_running, phase, resume_command, abort_command FROM walle_operations');

/** Runs a command that walle has printed, as a user would. */
export const paste = (db, command) =>
  execute('sh', ['-c', `walle() { "${process.execPath}" "${CLI}" "$@"; }; ${command}`], {
    env: { DATABASE_URL: db.url },
  });

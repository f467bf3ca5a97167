import { previewRevert, revert, abortRevert } from '../../../src/adopt/revert';
import { split } from '../../../src/adopt/split';
import { NO_PROGRESS } from '../../../src/progress';
import { installedDatabase } from '../../support/database';
import { clientProgram, execute } from '../../support/programs';
import { convertTable } from './plain';

const QUIET = { waitSeconds: 60, progress: NO_PROGRESS, onPhase() {} };

export const revertTable = (db, table, more = {}) => revert(db.client, { ...QUIET, table, ...more });
export const preview = (db, table, more = {}) => previewRevert(db.client, { ...QUIET, table, ...more });
export const abortIt = (db, table) => abortRevert(db.client, { ...QUIET, table });
export const splitTable = (db, table) => split(db.client, { ...QUIET, table, onBegin() {}, onSplit() {} });

/** The message, the detail and the hint of what was thrown. */
export const refusal = (work) =>
  work.then(
    () => 'it was not refused',
    (error) => [error.message, error.detail, error.hint].join(' '),
  );

/** One step before the swap. Returns its phase, or null if only the swap is left. */
export async function step(db, table) {
  const [{ phase, statement }] = await db.call('walle.revert_step($1, NULL)', [table]);
  if (statement) await db.run(statement);
  return phase;
}

export async function stepUntil(db, table, phase) {
  while ((await step(db, table)) !== phase);
}

export async function dumpOf(db, schema) {
  const { stdout, stderr } = await execute(clientProgram('pg_dump'), ['-d', db.url, '-s', '-n', schema]);
  if (stderr) throw new Error(stderr);
  return stdout.replace(/^\\(un)?restrict .*$/gm, '');
}

export const leftovers = (db) =>
  db.column(`SELECT relname::text FROM pg_class
             WHERE relname ~ '^(walle_(revert|copy|plain|old|rows|packed_)|scratch_)|^trips_(\\d|packed|past|default)'
             UNION ALL SELECT operation FROM walle_operations`);

/** A plain table `trips` with a row every six hours since 1 March, and its `twin`. */
export async function withTrips(more = '') {
  const db = await installedDatabase({ ensure: false });
  await db.run(`SET TimeZone = 'UTC';
    CREATE TABLE devices (id integer PRIMARY KEY);
    INSERT INTO devices SELECT generate_series(0, 4);
    CREATE TABLE trips (id serial PRIMARY KEY, at timestamptz, device integer REFERENCES devices, km integer DEFAULT 1);
    INSERT INTO trips (at, device) SELECT moment, row_number() OVER () % 4
    FROM generate_series(timestamptz '2026-03-01', '2026-03-10 06:00', '6 hours') AS moment;
    CREATE TABLE twin AS TABLE trips;
    GRANT ALL ON trips, twin, devices, trips_id_seq TO PUBLIC; ${more}`);
  await convertTable(db, 'trips');
  return db;
}

/** The same, split, with 1 March packed and 2 March detached. */
export async function withHistory(more = '') {
  const db = await withTrips(more);
  await splitTable(db, 'trips');
  await db.run(`SELECT walle_pack_partition('2026-03-01', 'trips');
    SELECT walle_set_retention(7, 'detach', 'trips'); SELECT walle_enforce_retention(parent => 'trips')`);
  return db;
}

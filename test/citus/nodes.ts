// A Citus coordinator with two workers.
import { expect } from 'vitest';
import { Cluster } from '../../dev/server/cluster';
import { hasExtension } from '../../dev/server/packages';
import { BARE, NOW, emptyDatabase, server, uniqueName } from '../support/database';
import { walle } from '../support/programs';

export const hasCitus = Boolean(server.binaries) && hasExtension(server.binaries, 'citus');
if (!hasCitus) console.warn('Citus is not installed: its tests are skipped.');

export const clusters = [];

export async function startNodes() {
  const settings = {
    shared_preload_libraries: 'citus',
    fsync: 'off',
    max_prepared_transactions: 100,
    max_worker_processes: 40,
    'citus.node_conninfo': 'sslmode=disable',
    'citus.local_hostname': '127.0.0.1',
    'citus.enable_statistics_collection': 'off',
  };
  for (let node = 0; node < 3; node++) clusters.push(await Cluster.create(server.binaries, settings, 'citus'));
}

export const removeNodes = () => Promise.all(clusters.splice(0).map((cluster) => cluster.remove()));

/** A database of one name on the coordinator and both workers. `first` runs on the coordinator before Citus is there. */
export async function databaseOnNodes({ first = undefined, cleanUp = undefined } = {}) {
  const name = uniqueName();
  const [db, ...workers] = await Promise.all(
    clusters.map(({ url }) => emptyDatabase({ on: url, name, cleanUp, ...BARE })),
  );
  await first?.(db);
  for (const node of [db, ...workers])
    await node.run(`CREATE EXTENSION citus; INSERT INTO pg_dist_authinfo VALUES (0, 'postgres', 'password=citus')`);
  await db.run(`SELECT citus_set_coordinator_host('127.0.0.1', ${db.client.port})`);
  for (const { client } of workers) await db.run(`SELECT citus_add_node('127.0.0.1', ${client.port})`);
  return { db, workers };
}

/** The same with walle and points, at the usual moment. */
export async function citusDatabase({ installFirst = false, cleanUp = undefined } = {}) {
  const first = async (db) => installFirst && db.install({ daysAhead: 0 });
  const { db, workers } = await databaseOnNodes({ first, cleanUp });
  await db.install({ daysAhead: 0 });
  await db.run(`DROP TABLE ${await db.value(`SELECT relation::text FROM walle_partitions WHERE kind = 'day'`)}`);
  await db.setClock(NOW);
  await db.run(
    'SELECT walle.record_schedule(NULL); SELECT walle_configure(days_ahead => 1), walle_ensure_partitions()',
  );
  return { db, workers };
}

export async function distributed() {
  const nodes = await citusDatabase();
  expect(await walle(nodes.db, ['distribute', '--shards', '4'])).toMatchObject({ code: 0, stderr: '' });
  return nodes;
}

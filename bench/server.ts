import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { Cluster, type Settings } from '../dev/server/cluster';
import { ensureBinaries, hasExtension } from '../dev/server/packages';

/** It starts a scheduler for each database, which must not use up the workers of parallel queries. */
const WITH_TIMESCALE: Settings = {
  shared_preload_libraries: 'timescaledb',
  'timescaledb.telemetry_level': 'off',
  max_worker_processes: 24,
};

function findServer(): string {
  const named = process.env.WALLE_BENCH_BINARIES;
  if (!named) return ensureBinaries(['postgis', 'pg_partman']);
  const binaries = resolve(named);
  const missing = ['initdb', 'pg_ctl', 'pg_config'].find((program) => !existsSync(join(binaries, program)));
  if (missing !== undefined)
    throw new Error(`WALLE_BENCH_BINARIES is ${named}, which has no ${missing}; name a PostgreSQL server's bin folder`);
  if (!hasExtension(binaries, 'postgis'))
    throw new Error(`WALLE_BENCH_BINARIES is ${named}, whose server has no PostGIS; install it there`);
  return binaries;
}

/** Runs `work` with the URL of a private server, which is removed afterwards. */
export async function withPrivateServer(fsync: boolean, work: (url: string) => Promise<void>): Promise<void> {
  const binaries = findServer();
  const cluster = await Cluster.create(binaries, {
    fsync: fsync ? 'on' : 'off',
    ...(hasExtension(binaries, 'timescaledb') ? WITH_TIMESCALE : {}),
  });
  // The server is no child of ours, and would outlive an interrupt.
  for (const signal of ['SIGINT', 'SIGTERM'])
    process.once(signal, () => void cluster.remove().finally(() => process.exit(130)));
  await work(cluster.url).finally(() => cluster.remove());
}

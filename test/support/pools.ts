import { spawn } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import { expect, onTestFinished } from 'vitest';
import { freePort, serverAccount, urlWith } from '../../dev/server/cluster';
import { findProgram } from '../../dev/server/packages';
import { Session, server } from './database';

export function poolFor({ client: { host, port, user, password, database } }, options = {}) {
  const pool = new pg.Pool({ host, port, user, password, database, ...options });
  pool.on('error', () => {});
  onTestFinished(() => pool.end());
  return pool;
}

/** In transaction mode. Unless `pooling` says otherwise, no session state survives a transaction. Returns its port. */
export async function startPgBouncer({ state, url }, pooling = 'min_pool_size = 3\nserver_reset_query_always = 1') {
  const port = await freePort();
  writeFileSync(
    join(state.folder, 'users.txt'),
    `"postgres" "${state.password}"\n` +
      [server.owner, server.application].map((role) => `"${role}" "${role}"\n`).join(''),
  );
  writeFileSync(
    join(state.folder, 'pgbouncer.ini'),
    `[databases]\n* = host=127.0.0.1 port=${state.port}\n[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = ${port}\n` +
      `unix_socket_dir =\nauth_type = scram-sha-256\nauth_file = users.txt\npool_mode = transaction\nserver_round_robin = 1\n` +
      `${pooling}\n`,
  );
  const bouncer = spawn(findProgram('pgbouncer'), ['pgbouncer.ini'], {
    cwd: state.folder,
    stdio: 'ignore',
    ...serverAccount(),
  });
  onTestFinished(() => bouncer.kill());
  const pooled = urlWith(url, { port });
  await expect.poll(() => Session.open(pooled).then(Boolean), { timeout: 10_000 }).toBe(true);
  return port;
}

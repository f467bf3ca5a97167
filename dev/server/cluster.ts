import { execFile, execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { appendFileSync, chownSync, existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer, type AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { isRoot } from './packages';

export type Settings = Record<string, string | number>;

export interface ClusterState {
  binaries: string;
  folder: string;
  port: number;
  password: string;
}

export async function freePort(): Promise<number> {
  const server = createServer();
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
  const { port } = server.address() as AddressInfo;
  await new Promise((resolve) => server.close(resolve));
  return port;
}

/** PostgreSQL refuses to run as root. */
export function serverAccount(): { uid?: number; gid?: number } {
  if (!isRoot()) return {};
  const id = (option: string): number => Number(execFileSync('id', [option, 'nobody'], { encoding: 'utf8' }));
  return { uid: id('-u'), gid: id('-g') };
}

/** A folder that only the server's account can enter. */
function privateFolder(): string {
  const folder = mkdtempSync(join(tmpdir(), 'walle-'));
  const { uid, gid } = serverAccount();
  if (uid !== undefined && gid !== undefined) chownSync(folder, uid, gid);
  return folder;
}

/** A private PostgreSQL cluster on a loopback port. TCP needs the password; its socket is in its own folder. */
export class Cluster {
  constructor(readonly state: ClusterState) {}

  static async create(
    binaries: string,
    settings: Settings = {},
    password = randomBytes(12).toString('hex'),
  ): Promise<Cluster> {
    const cluster = new Cluster({ binaries, folder: privateFolder(), port: await freePort(), password });
    const passwordFile = join(cluster.state.folder, 'password');
    writeFileSync(passwordFile, password, { mode: 0o644 });
    const authentication = ['--auth-local=trust', '--auth-host=scram-sha-256', `--pwfile=${passwordFile}`];
    await cluster.run(
      'initdb',
      '-D',
      cluster.data,
      '-U',
      'postgres',
      '-E',
      'UTF8',
      '--locale=C',
      '--no-sync',
      ...authentication,
    );
    return cluster.configureAndStart(settings);
  }

  get data(): string {
    return join(this.state.folder, 'data');
  }

  get url(): string {
    return `postgres://postgres:${this.state.password}@127.0.0.1:${this.state.port}/postgres`;
  }

  async createStandby(): Promise<Cluster> {
    const standby = new Cluster({ ...this.state, folder: privateFolder(), port: await freePort() });
    await standby.run('pg_basebackup', '-d', this.url, '-D', standby.data, '-R', '--checkpoint=fast', '--no-sync');
    return standby.configureAndStart({});
  }

  /** Another server with the files of this one, which must be stopped. It is much quicker to make than a new one. */
  async createCopy(settings: Settings): Promise<Cluster> {
    const copy = new Cluster({ ...this.state, folder: privateFolder(), port: await freePort() });
    await promisify(execFile)('cp', ['-pR', this.data, copy.data]);
    return copy.configureAndStart(settings);
  }

  async start(): Promise<void> {
    const log = join(this.state.folder, 'server.log');
    await this.run('pg_ctl', 'start', '-w', '-t', '300', '-D', this.data, '-l', log).catch((error: unknown) => {
      throw new Error(`PostgreSQL did not start:\n${readFileSync(log, 'utf8').slice(-2000)}`, { cause: error });
    });
  }

  /** An immediate stop is a crash: nothing is flushed, and the next start recovers from the WAL. */
  async stop(mode: 'fast' | 'immediate' = 'fast'): Promise<void> {
    if (await this.isRunning()) await this.run('pg_ctl', 'stop', '-w', '-D', this.data, '-m', mode);
  }

  async isRunning(): Promise<boolean> {
    if (!existsSync(this.data)) return false;
    return this.run('pg_ctl', 'status', '-D', this.data).then(
      () => true,
      () => false,
    );
  }

  async remove(): Promise<void> {
    await this.stop('immediate');
    rmSync(this.state.folder, { recursive: true, force: true, maxRetries: 5 });
  }

  private async configureAndStart(settings: Settings): Promise<this> {
    const { port, folder } = this.state;
    const all = {
      port,
      listen_addresses: '127.0.0.1',
      unix_socket_directories: folder,
      'cron.host': folder,
      ...settings,
    };
    const lines = Object.entries(all).map(([name, value]) => `${name} = '${String(value).replaceAll("'", "''")}'\n`);
    appendFileSync(join(this.data, 'postgresql.conf'), lines.join(''));
    await this.start();
    return this;
  }

  /** No PG* variable of the user's may steer a program of ours to their server. */
  private async run(program: string, ...args: string[]): Promise<void> {
    const env = { PATH: process.env.PATH, LC_ALL: 'C' };
    await promisify(execFile)(join(this.state.binaries, program), args, {
      ...serverAccount(),
      env,
      cwd: this.state.folder,
    });
  }
}

export const WITH_CRON: Settings = {
  shared_preload_libraries: 'pg_cron',
  'cron.use_background_workers': 'on',
  max_worker_processes: 20,
};

export function urlWith(
  url: string,
  changes: { database?: string; user?: string; password?: string; port?: number },
): string {
  const changed = new URL(url);
  if (changes.database !== undefined) changed.pathname = `/${encodeURI(changes.database)}`;
  if (changes.user !== undefined) changed.username = changes.user;
  if (changes.password !== undefined) changed.password = changes.password;
  if (changes.port !== undefined) changed.port = String(changes.port);
  return changed.href;
}

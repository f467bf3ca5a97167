import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { PACKAGE_ROOT } from '../src/generate/sources';
import { Cluster, WITH_CRON, type ClusterState } from './server/cluster';
import { compose, dockerAnswers, startComposeServer } from './server/docker';
import { ensureBinaries } from './server/packages';

const STATE_FILE = join(PACKAGE_ROOT, '.walle', 'demo.json');

/** The demo's server outlives `npm start`, so a file remembers it. */
type DemoState = ClusterState | 'docker';

function remembered(): DemoState | undefined {
  return existsSync(STATE_FILE) ? (JSON.parse(readFileSync(STATE_FILE, 'utf8')) as DemoState) : undefined;
}

function remember(state: DemoState): void {
  mkdirSync(dirname(STATE_FILE), { recursive: true });
  writeFileSync(STATE_FILE, JSON.stringify(state), { mode: 0o600 });
}

/** Returns whether there was one. */
export async function removeDemoServer(): Promise<boolean> {
  const state = remembered();
  if (state === 'docker') compose('down', '--volumes');
  else if (state !== undefined) await new Cluster(state).remove();
  rmSync(STATE_FILE, { force: true });
  return state !== undefined;
}

/** Returns the URL of the demo's server, starting one unless it is still running. */
export async function ensureDemoServer(): Promise<string> {
  const state = remembered();
  if (typeof state === 'object') {
    const earlier = new Cluster(state);
    if (await earlier.isRunning()) return earlier.url;
    await removeDemoServer();
  }
  if (dockerAnswers() && dockerAnswers('compose', 'version')) {
    try {
      const url = startComposeServer();
      remember('docker');
      return url;
    } catch {
      dockerAnswers('compose', 'down', '--volumes');
      console.error('Docker could not start the server, so a private cluster is used.');
    }
  }
  const cluster = await Cluster.create(ensureBinaries(['postgis', 'pg_cron']), WITH_CRON);
  remember(cluster.state);
  return cluster.url;
}

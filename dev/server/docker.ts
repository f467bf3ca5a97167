import { execFileSync, spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { PACKAGE_ROOT } from '../../src/generate/sources';
import type { Settings } from './cluster';

export function dockerAnswers(): boolean {
  return spawnSync('docker', ['info'], { stdio: 'ignore', timeout: 10_000 }).status === 0;
}

export function compose(...args: string[]): string {
  return execFileSync('docker', ['compose', ...args], {
    cwd: PACKAGE_ROOT,
    encoding: 'utf8',
    stdio: ['ignore', 'pipe', 2],
  });
}

/** The server of docker-compose.yml, on the loopback port that Docker chose. */
export function startComposeServer(): string {
  compose('up', '--build', '--detach', '--wait');
  return `postgres://postgres:walle@${compose('port', 'db', '5432').trim()}/postgres`;
}

/** A throwaway container from the same image. */
export async function startContainer(settings: Settings): Promise<{ url: string; remove: () => Promise<unknown> }> {
  const { GenericContainer, Wait } = await import('testcontainers');
  const image = await GenericContainer.fromDockerfile(join(PACKAGE_ROOT, 'docker')).build('walle-postgres', {
    deleteOnExit: false,
  });
  const container = await image
    .withEnvironment({ POSTGRES_PASSWORD: 'walle' })
    .withCommand(['postgres', ...Object.entries(settings).flatMap(([name, value]) => ['-c', `${name}=${value}`])])
    .withExposedPorts(5432)
    // The image starts the server twice: once to initialise it, then for good.
    .withWaitStrategy(Wait.forLogMessage(/database system is ready to accept connections/, 2))
    .start();
  return {
    url: `postgres://postgres:walle@${container.getHost()}:${container.getMappedPort(5432)}/postgres`,
    remove: () => container.stop(),
  };
}

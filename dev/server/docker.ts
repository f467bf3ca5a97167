import { execFileSync, spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import type { GenericContainer } from 'testcontainers';
import { PACKAGE_ROOT } from '../../src/generate/sources';
import type { Settings } from './cluster';

export function dockerAnswers(...command: string[]): boolean {
  const args = command.length > 0 ? command : ['info'];
  return spawnSync('docker', args, { cwd: PACKAGE_ROOT, stdio: 'ignore', timeout: 10_000 }).status === 0;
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

/** testcontainers publishes a port on every interface, and has no option for another address. */
export function onLoopbackOnly<Container extends GenericContainer>(container: Container): Container {
  const { hostConfig } = container as unknown as { hostConfig: { PortBindings?: unknown } };
  hostConfig.PortBindings = { '5432/tcp': [{ HostIp: '127.0.0.1', HostPort: '0' }] };
  return container;
}

/** A throwaway container from the same image. */
export async function startContainer(settings: Settings): Promise<{ url: string; remove: () => Promise<unknown> }> {
  const { GenericContainer, Wait } = await import('testcontainers');
  const image = await GenericContainer.fromDockerfile(join(PACKAGE_ROOT, 'docker')).build('walle-postgres', {
    deleteOnExit: false,
  });
  const password = randomBytes(12).toString('hex');
  const container = await onLoopbackOnly(image.withExposedPorts(5432))
    .withEnvironment({ POSTGRES_PASSWORD: password })
    .withCommand(['postgres', ...Object.entries(settings).flatMap(([name, value]) => ['-c', `${name}=${value}`])])
    // The image starts the server twice: once to initialise it, then for good.
    .withWaitStrategy(Wait.forLogMessage(/database system is ready to accept connections/, 2))
    .start();
  return {
    url: `postgres://postgres:${password}@127.0.0.1:${container.getMappedPort(5432)}/postgres`,
    remove: () => container.stop(),
  };
}

import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, readdirSync } from 'node:fs';
import { delimiter, join } from 'node:path';

const DEBIAN_HOME = '/usr/lib/postgresql';

/** Each extension's Debian package, after `postgresql-<version>-`. */
const EXTENSION_PACKAGES = {
  postgis: 'postgis-3',
  pg_cron: 'cron',
  plpgsql_check: 'plpgsql-check',
  pg_partman: 'partman',
};
export type Extension = keyof typeof EXTENSION_PACKAGES;

export function isRoot(): boolean {
  return process.getuid?.() === 0;
}

export function findProgram(name: string): string | undefined {
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin'];
  return folders.map((folder) => join(folder, name)).find((path) => existsSync(path));
}

function pgConfig(program: string, option: string): string {
  const { status, stdout } = spawnSync(program, [option], { encoding: 'utf8' });
  return status === 0 ? stdout.trim() : '';
}

export function hasExtension(binaries: string, extension: string): boolean {
  const shared = pgConfig(join(binaries, 'pg_config'), '--sharedir');
  return shared !== '' && existsSync(join(shared, 'extension', `${extension}.control`));
}

/** The folder of the local server that has most of these extensions; among equals, the newest. */
export function findBinaries(extensions: Extension[]): string | undefined {
  const debian = existsSync(DEBIAN_HOME)
    ? readdirSync(DEBIAN_HOME)
        .map(Number)
        .filter((major) => major >= 14)
    : [];
  const score = (folder: string): number => extensions.filter((name) => hasExtension(folder, name)).length;
  return [
    ...debian.sort((a, b) => b - a).map((major) => join(DEBIAN_HOME, String(major), 'bin')),
    pgConfig('pg_config', '--bindir'),
  ]
    .filter((folder) => existsSync(join(folder, 'initdb')))
    .sort((a, b) => score(b) - score(a))[0];
}

function debianMajor(binaries: string | undefined): string {
  if (binaries !== undefined) return /\d+/.exec(pgConfig(join(binaries, 'pg_config'), '--version'))?.[0] ?? '15';
  if (isRoot()) spawnSync('apt-get', ['update', '-qq'], { stdio: ['ignore', 2, 2] });
  const { status, stdout } = spawnSync('apt-cache', ['depends', 'postgresql'], { encoding: 'utf8' });
  return (status === 0 ? /postgresql-(\d+)/.exec(stdout)?.[1] : undefined) ?? '15';
}

function installPackages(packages: string[]): void {
  const install = ['install', '-y', '--no-install-recommends', '--no-upgrade', ...packages];
  if (!isRoot() || findProgram('apt-get') === undefined) {
    throw new Error(
      `Some packages are missing. On Debian or Ubuntu, run:\n  sudo apt-get update && sudo apt-get ${install.join(' ')}`,
    );
  }
  console.error(`Installing Debian packages: ${packages.join(' ')}`);
  const env = { ...process.env, DEBIAN_FRONTEND: 'noninteractive' };
  for (const args of [['update'], install])
    execFileSync('apt-get', ['-qq', ...args], { env, stdio: ['ignore', 'ignore', 2] });
}

/** Returns the folder of a local server with these extensions. `tools` maps further programs to their packages. */
export function ensureBinaries(extensions: Extension[], tools: Record<string, string> = {}): string {
  const binaries = findBinaries(extensions);
  const absent = extensions.filter((name) => binaries === undefined || !hasExtension(binaries, name));
  const toolPackages = Object.entries(tools).flatMap(([program, name]) =>
    findProgram(program) === undefined ? [name] : [],
  );
  if (binaries !== undefined && absent.length + toolPackages.length === 0) return binaries;
  const server = `postgresql-${debianMajor(binaries)}`;
  installPackages([
    ...(binaries === undefined ? [server] : []),
    ...absent.map((name) => `${server}-${EXTENSION_PACKAGES[name]}`),
    ...(absent.includes('postgis') ? [`${server}-postgis-3-scripts`] : []),
    ...toolPackages,
  ]);
  const installed = findBinaries(extensions);
  if (installed === undefined) throw new Error(`${server} was installed, but its initdb is not under ${DEBIAN_HOME}`);
  return installed;
}

// Runs the engine's tests on other PostgreSQL versions: all that are listed, or those given as arguments.
import { execFileSync, spawnSync } from 'node:child_process';
import { chmodSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { PACKAGE_ROOT } from '../src/generate/sources';
import { runMain } from './run-main';
import { findProgram } from './server/packages';

const TOO_OLD = '13';
const VERSIONS = ['14', '16', '17', '18'];

/** Installs conda-forge's build, outside this checkout, which the server's account may not be able to enter. */
function installServer(version: string, into: string): string {
  const folder = join(into, version);
  const channel = ['--override-channels', '--channel', 'conda-forge'];
  execFileSync('micromamba', ['create', '--quiet', '--yes', '--prefix', folder, ...channel, `postgresql=${version}`], {
    stdio: 'inherit',
  });
  return join(folder, 'bin');
}

function passes(version: string, folder: string, oldBinaries: string): boolean {
  console.log(`\nPostgreSQL ${version}`);
  const env = {
    ...process.env,
    WALLE_TEST_URL: '',
    WALLE_TEST_BINARIES: installServer(version, folder),
    WALLE_OLD_BINARIES: oldBinaries,
  };
  return (
    spawnSync('npx', ['vitest', 'run', 'test/engine', 'test/versions'], { cwd: PACKAGE_ROOT, env, stdio: 'inherit' })
      .status === 0
  );
}

function testVersions(versions: string[]): void {
  const unknown = versions.find((version) => !VERSIONS.includes(version));
  if (unknown !== undefined)
    throw new Error(`there is no server for version ${unknown}; choose from ${VERSIONS.join(', ')}`);
  if (findProgram('micromamba') === undefined)
    throw new Error('the servers come from conda-forge; install micromamba, and put it on the PATH');
  const folder = mkdtempSync(join(tmpdir(), 'walle-versions-'));
  try {
    chmodSync(folder, 0o755);
    const oldBinaries = installServer(TOO_OLD, folder);
    const failed = versions.filter((version) => !passes(version, folder, oldBinaries));
    if (failed.length > 0) throw new Error(`the tests failed on PostgreSQL ${failed.join(', ')}`);
  } finally {
    rmSync(folder, { recursive: true });
  }
}

runMain(() => testVersions(process.argv.length > 2 ? process.argv.slice(2) : VERSIONS));

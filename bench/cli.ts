import { execFile, execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { PACKAGE_ROOT } from '../src/generate/sources';

const REPORT_PEAK = 'data:text/javascript,process.on("exit",()=>console.error(process.resourceUsage().maxRSS))';

export function compileCli(): void {
  execFileSync('npx', ['tsc', '-p', 'tsconfig.build.json', '--noCheck'], { cwd: PACKAGE_ROOT });
}

/** Runs the compiled CLI, and returns its peak resident memory in MB. */
export async function runCli(...args: string[]): Promise<number> {
  const { stderr } = await promisify(execFile)(process.execPath, [
    '--import',
    REPORT_PEAK,
    join(PACKAGE_ROOT, 'dist/cli/main.js'),
    ...args,
  ]);
  return (Number(stderr.trimEnd().split('\n').at(-1)) * 1024) / 1e6;
}

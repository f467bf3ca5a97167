import { execFile, execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { PACKAGE_ROOT } from '../src/generate/sources';

const MAIN = join(PACKAGE_ROOT, 'dist/cli/main.js');
const REPORT_PEAK = 'data:text/javascript,process.on("exit",()=>console.error(process.resourceUsage().maxRSS))';

let isCompiled = false;

export function compileCli(): void {
  if (!isCompiled) execFileSync('npx', ['tsc', '-p', 'tsconfig.build.json', '--noCheck'], { cwd: PACKAGE_ROOT });
  isCompiled = true;
}

function runNode(args: string[], exitCodes = [0]): Promise<Record<'stdout' | 'stderr', string>> {
  return new Promise((resolve, reject) => {
    execFile(process.execPath, args, (error, stdout, stderr) => {
      if (error === null || exitCodes.some((code) => code === error.code)) resolve({ stdout, stderr });
      else reject(new Error(`The CLI ended with ${error.code ?? error.signal ?? ''}:\n${stdout}${stderr}`));
    });
  });
}

/** Runs the compiled CLI, and returns what it printed. */
export async function cliOutput(args: string[], exitCodes?: number[]): Promise<string> {
  return (await runNode([MAIN, ...args], exitCodes)).stdout;
}

/** Runs the compiled CLI, and returns its peak resident memory in MB. */
export async function runCli(...args: string[]): Promise<number> {
  const { stderr } = await runNode(['--import', REPORT_PEAK, MAIN, ...args]);
  return (Number(stderr.trimEnd().split('\n').at(-1)) * 1024) / 1e6;
}

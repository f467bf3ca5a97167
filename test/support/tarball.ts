import { cpSync, existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { ROOT, execute, folderWith } from './programs';

export async function succeed(program, args, options) {
  const result = await execute(program, args, options);
  expect(result, `${program} ${args.join(' ')}`).toMatchObject({ code: 0 });
  return result.stdout;
}

/** The working tree as a repository of its own, so that building it leaves this one's dist/ alone. */
export async function cloneOfWorkingTree() {
  const cwd = folderWith();
  const files = (await succeed('git', ['ls-files', '-co', '--exclude-standard'], { cwd: ROOT })).trim().split('\n');
  for (const file of files.filter((name) => existsSync(join(ROOT, name)))) cpSync(join(ROOT, file), join(cwd, file));
  const identity = ['-c', 'user.name=test', '-c', 'user.email=test@example.com'];
  for (const args of [['init'], ['add', '.'], [...identity, 'commit', '-m', 'test']])
    await succeed('git', args, { cwd });
  return cwd;
}

export async function packedTarball() {
  const cwd = await cloneOfWorkingTree();
  await succeed('npm', ['pack', '--prefer-offline'], { cwd });
  return join(
    cwd,
    readdirSync(cwd).find((name) => name.endsWith('.tgz')),
  );
}

// Checks the line lengths of sql/, and renders dist-sql/. With --check it only fails if the committed copy is stale.
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { runMain } from '../dev/run-main';
import { configJsonSchema } from '../src/config/json-schema';
import { loadConfig } from '../src/config/load';
import { migrationSql, renderInstall, renderUninstall } from '../src/generate/render';
import { PACKAGE_ROOT, engineFiles, readSql } from '../src/generate/sources';

const MOST_COLUMNS = 120;

async function build(checkOnly: boolean): Promise<void> {
  const tooLong = engineFiles().flatMap(({ path }) =>
    readSql(path)
      .text.split('\n')
      .flatMap((line, at) => (line.length > MOST_COLUMNS ? [`sql/${path}:${at + 1}`] : [])),
  );
  if (tooLong.length > 0) throw new Error(`wrap these lines at ${MOST_COLUMNS} columns:\n${tooLong.join('\n')}`);
  const folder = join(PACKAGE_ROOT, 'dist-sql');
  const config = await loadConfig();
  const files = {
    'install.sql': renderInstall(config),
    'migration.sql': migrationSql(config),
    'uninstall.sql': renderUninstall(),
    'read-packed.sql': `${readSql('install/read_packed.sql').text}\n`,
    'config.schema.json': `${JSON.stringify(configJsonSchema(), null, 2)}\n`,
  };
  mkdirSync(folder, { recursive: true });
  for (const [name, text] of Object.entries(files)) {
    const path = join(folder, name);
    if (!checkOnly) writeFileSync(path, text);
    else if (!existsSync(path) || readFileSync(path, 'utf8') !== text) {
      throw new Error(`dist-sql/${name} is stale; run "npm run build" and commit the result`);
    }
  }
}

runMain(() => build(process.argv.includes('--check')));

import { readFileSync } from 'node:fs';
import { join } from 'node:path';

/** Runs the first release's own install script, which needs PostGIS. Lines with psql's commands are left out. */
export async function installFirstRelease(db) {
  const script = readFileSync(join(__dirname, '../fixtures/release-1/install.sql'), 'utf8');
  await db.run(script.replace(/^\\.*$|^.* \\g .*$/gm, ''));
}

import { statSync } from 'node:fs';
import { parse } from 'dotenv';
import { readTypedFile } from '../config/text';
import { WalleError } from '../errors';

/**
 * The file is often the application's too, so only the connection variables in it count. Those that are
 * already set win over it. Its DATABASE_URL names the database, whatever PG* variables are left over in the shell.
 */
export function loadEnvFile(): void {
  if (!statSync('.env', { throwIfNoEntry: false })?.isFile()) return;
  for (const [name, value] of Object.entries(parse(readTypedFile('.env', { lenient: true })))) {
    if (!/^(PG|DATABASE_URL$)/.test(name)) continue;
    if (value.includes('\uFFFD'))
      throw new WalleError(`${name} in .env is neither UTF-8 nor UTF-16; save the file as UTF-8`);
    process.env[name] ??= value;
  }
}

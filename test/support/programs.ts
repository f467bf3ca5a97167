import { execFile } from 'node:child_process';
import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { findProgram } from '../../dev/server/packages';
import { server } from './database';

export const ROOT = resolve(__dirname, '../..');

export function folderWith(files = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'walle-test-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content);
  return folder;
}

/** Runs a program with none of the user's connection settings. */
export function execute(program, args, { cwd = folderWith(), env = {}, onStart = () => {} } = {}) {
  const inherited = Object.entries(process.env).filter(([name]) => !/^(PG|DATABASE_URL|npm_|NODE_ENV)/.test(name));
  return new Promise((done) => {
    const options = { cwd, env: { ...Object.fromEntries(inherited), ...env }, maxBuffer: 1 << 26 };
    const child = execFile(program, args, options, (error, stdout, stderr) => {
      done({ code: error ? (error.code ?? error.signal) : 0, stdout, stderr });
    });
    onStart(child);
  });
}

/** The CLI as the test setup has just compiled it. */
export const CLI = join(ROOT, 'dist/cli/main.js');

export function walle(db, args, options = {}) {
  return execute(process.execPath, [CLI, ...args], {
    ...options,
    env: { ...(db && { DATABASE_URL: db.url }), ...options.env },
  });
}

/** A client program of the server's version, or undefined. */
export function clientProgram(name) {
  if (server.binaries && existsSync(join(server.binaries, name))) return join(server.binaries, name);
  return process.env.WALLE_TEST_BINARIES ? undefined : findProgram(name);
}

export function psql(db, ...args) {
  return execute(clientProgram('psql'), ['-X', '-d', db.url, ...args]);
}

/** All that pg_dump prints, with each table's rows sorted, and without the key that differs on every run. */
export async function dumpOf(db, ...options) {
  const { code, stdout, stderr } = await execute(clientProgram('pg_dump'), [...options, db.superuserUrl]);
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  return stdout
    .replace(/^\\(un)?restrict .*$/gm, '')
    .replace(/(?<= FROM stdin;\n)(?:(?!\\\.\n).*\n)*/g, (rows) => rows.split('\n').sort().join('\n'));
}

import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Pool } from 'pg';
import { WalleClient } from '../../src';
import { queryValue } from '../../src/db/query';
import type { Entry } from '../arena';
import { cliOutput, compileCli } from '../cli';
import { WAYS, type Feature, type Use, type Way } from '../features/feature';
import { featuresOf } from '../features/list';
import { narrowSubject, pointsSubject, type Subject } from '../features/subjects';
import { Results, interleaved } from '../results';
import type { Suite } from '../suite';

/** SQL and the client share one connection, so that neither has warmer caches. */
interface Access {
  url: string;
  pool: Pool;
  walle: WalleClient;
}

async function take({ url, pool, walle }: Access, use: Use, way: Way): Promise<unknown> {
  if (way === 'SQL') return (await pool.query(use.SQL ?? '')).rows;
  return way === 'client' ? use.client?.(walle) : cliOutput([...(use.CLI ?? []), '--url', url], use.exitCodes);
}

const isEmpty = (answer: unknown): boolean => !answer || (Array.isArray(answer) && answer.length === 0);

async function measureFeature(results: Results, access: Access, feature: Feature, rounds: number): Promise<void> {
  const ways = WAYS.filter((way) => feature.use(0)[way] !== undefined);
  for (const [turn, [way]] of [...interleaved(ways, feature.once ? 1 : rounds)].entries()) {
    const use = feature.use(turn);
    if (use.before !== undefined) await access.pool.query(use.before);
    const began = performance.now();
    const answer = await take(access, use, way);
    results.add(feature.name, way, performance.now() - began);
    if (use.effect === undefined ? isEmpty(answer) : !(await queryValue(access.pool, `SELECT ${use.effect}`)))
      throw new Error(`"${feature.name}" by ${way} did not do its work`);
  }
}

async function measureSubject({ name, url }: Entry, subject: Subject, rounds: number): Promise<Results> {
  const results = new Results(`Each feature on ${name}, in ms`, undefined, WAYS);
  const dir = mkdtempSync(join(tmpdir(), 'walle-bench-'));
  const connection = { connectionString: url };
  const pool = new Pool({ ...connection, max: 1, idleTimeoutMillis: 0 });
  const access = { url, pool, walle: new WalleClient(pool) };
  const start: Feature = {
    name: 'start, and do nothing',
    use: () => ({ before: 'SELECT 1', SQL: 'SELECT 1', CLI: ['--version'] }),
  };
  try {
    for (const feature of [start, ...featuresOf(subject, rounds * WAYS.length, { connection, dir })])
      await measureFeature(results, access, feature, rounds);
  } finally {
    await pool.end();
    rmSync(dir, { recursive: true });
  }
  return results;
}

export const features: Suite = {
  name: 'features',
  async run(arena, full) {
    compileCli();
    const all: Results[] = [];
    const subjects = full
      ? [pointsSubject(30_000, 60), narrowSubject(2_000_000, 365)]
      : [pointsSubject(3000, 15), narrowSubject(30_000, 15)];
    for (const subject of subjects) {
      await arena.with([subject.contender], [0, 0], async (entries) => {
        for (const entry of entries) all.push(await measureSubject(entry, subject, full ? 3 : 1));
      });
    }
    return all;
  },
};

// @module-tag slow
import { expect, test } from 'vitest';
import { readAvl } from '../../dev/avl';
import { copyChunks, copyInto } from '../../dev/fleet';
import { keepRunning } from '../support/load';
import { walle } from '../support/programs';
import { plainDatabase } from '../support/shapes';

const folder = process.env.WALLE_AVL_DIR;

/** The four days, one row in sixteen each time, again and again until today. */
async function loadTwoYears(db) {
  await db.run(`SET TimeZone = 'UTC';
    CREATE TABLE real (bus integer, ms bigint, latitude float8, longitude float8, n serial);
    CREATE TABLE positions (id bigint PRIMARY KEY, bus integer, at timestamp, latitude float8, longitude float8);
    CREATE INDEX ON positions (bus, at)`);
  const rows = readAvl(folder, '2016-11').map((row) => row.slice(0, 4));
  await copyInto(db.client, 'real (bus, ms, latitude, longitude)', copyChunks(rows));
  await db.run(`INSERT INTO positions SELECT round * 1000000 + n, bus,
      to_timestamp(ms / 1000.0) + (current_date - 4 * round - date '2016-11-29') * interval '1 day', latitude, longitude
    FROM generate_series(0, 182) AS round JOIN real ON n % 16 = round % 16 ORDER BY 3;
    CREATE TABLE twin AS TABLE positions; ALTER TABLE twin ADD PRIMARY KEY (id); GRANT ALL ON positions, twin TO PUBLIC`);
}

const toBoth = (statement) => (session, round) =>
  session.run(['positions', 'twin'].map((name) => statement(name, round)).join('; '));

test.skipIf(!folder)(
  'two years of real bus positions are converted and split under writers, equal a twin, and free what was promised',
  async () => {
    const db = await plainDatabase();
    await loadTwoYears(db);
    const size = () =>
      db.value(`SELECT sum(pg_total_relation_size(relid))::float8 FROM pg_partition_tree('positions')`);
    const oldId = (round, offset) => (round % 10) * 16_000_000 + 16 * (1 + ((round * 2 + offset) % 7000));
    const load = await keepRunning(
      db,
      toBoth((name, round) => `INSERT INTO ${name} VALUES (${-1 - round}, 1, now() AT TIME ZONE 'UTC', 30, -97)`),
      toBoth((name, round) => `UPDATE ${name} SET latitude = latitude + 1 WHERE id = ${oldId(round, 0)}`),
      toBoth((name, round) => `DELETE FROM ${name} WHERE id = ${oldId(round, 1)}`),
    );
    const run = async (...args) => {
      const { code, stdout, stderr } = await walle(db, args);
      expect(code, stdout + stderr).toBe(0);
      return stdout;
    };
    expect(await run('convert', '--table', 'positions', '--key', 'at', '--no-cron')).toContain('walle split');
    expect(await run('retention', '300')).toContain('walle split');
    const cutoff = await db.value('SELECT current_date - 300');
    const before = await size();
    const promised = Number(/frees about ([\d.]+) MB/.exec(await run('split', '--dry-run'))[1]) * 2 ** 20;
    await run('split');
    const freed = before - (await size());
    expect(await load.stop()).toEqual([]);
    expect(await db.checksum('positions')).toBe(await db.checksum(`(SELECT * FROM twin WHERE at >= '${cutoff}')`));
    expect(await db.count('positions WHERE latitude > 31')).toBeGreaterThan(0);
    expect(freed / promised).toSatisfy((share) => share >= 1 && share < 1.25);
  },
  900_000,
);

import { withReadings } from './keys';

/**
 * `readings` as an earlier release converted it: one partition from MINVALUE to the 1st of March, with no index on the
 * key. It has two rows for each day from the 10th to the 28th of February, and two for the 5th of January.
 */
export async function withWideTable(kind = 'timestamptz') {
  const readings = await withReadings(kind);
  const { db, at, fill } = readings;
  const end = await db.value(`SELECT (${at(`'2026-03-01 America/Chicago'`)})::text`);
  await db.run(`DROP TABLE readings_past;
    CREATE TABLE readings_history PARTITION OF readings FOR VALUES FROM (MINVALUE) TO ('${end}')`);
  await fill('2026-01-05T06:00Z', '2026-01-06T06:00Z', '12 hours');
  await fill('2026-02-10T06:00Z', '2026-03-01T06:00Z', '12 hours');
  const addBrokenClock = () => db.run(`INSERT INTO readings (at, device) VALUES (${at(`'1970-01-02Z'`)}, 9)`);
  return { ...readings, addBrokenClock };
}

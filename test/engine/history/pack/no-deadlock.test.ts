// @module-tag slow
import { expect, test } from 'vitest';
import { installedDatabase } from '../../../support/database';
import { Actor, Gate } from '../../model/twin/gate';

// The migration holds the parent, and waits for the day that is being read. So packing must not wait for the parent.
test('a migration that comes at any step of packing is never part of a deadlock', async () => {
  const db = await installedDatabase({ ensure: false });
  await db.run(`CREATE TABLE devices (id integer PRIMARY KEY); INSERT INTO devices VALUES (1);
    CREATE TABLE readings (at timestamptz PRIMARY KEY, device integer REFERENCES devices, a integer DEFAULT 1,
                           twice integer GENERATED ALWAYS AS (device * 2) STORED) PARTITION BY RANGE (at);
    SELECT walle_manage('readings', 0, device_column => 'device')`);
  const [gate, changer] = [await Gate.install(db), await Actor.open(db)];
  // Late rows are checked against the table's keys too.
  const day = '2026-03-01';
  await db.run(`SELECT walle_create_partition('${day}', 'readings'); INSERT INTO readings VALUES ('${day} 12:00Z', 1);
    SELECT walle_pack_partition('${day}', 'readings')`);
  let stops = 0;
  for (let step = 1; stops === step - 1; step++) {
    await db.run(`SELECT walle_create_partition('${day}', 'readings');
      INSERT INTO readings VALUES (timestamptz '${day} 12:00Z' + interval '${step} s', 1);
      ALTER TABLE readings ADD added${step} integer DEFAULT 1`);
    for await (const at of gate.stopsOf(`SELECT walle_pack_partition('${day}', 'readings')`, [step])) {
      stops++;
      await changer.start((session) => session.run(`ALTER TABLE readings DROP added${at}`)).reach();
    }
    const errors = [await changer.ended, await gate.worker.ended].map(({ error }) => error?.message ?? '');
    expect.soft(errors, `step ${step}`).toEqual(['', expect.not.stringMatching(/deadlock|lock timeout/)]);
    await db.call(`walle_pack_partition('${day}', 'readings')`);
  }
  expect(stops).toBeGreaterThan(5);
});

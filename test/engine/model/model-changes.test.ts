// @module-tag slow
import fc from 'fast-check';
import { test } from 'vitest';
import { installedDatabase } from '../../support/database';
import { folderWith } from '../../support/programs';
import { expectRowsInPlace } from './checks';
import { Ledger } from './ledger';
import { DAYS, STEPS } from './steps';

const HISTORIES = Math.ceil(Number(process.env.WALLE_SOAK_DAYS ?? 120) / 120);
const SEED = Number(process.env.WALLE_SEED ?? 20260310);

const KINDS = [...Object.keys(STEPS), 'insert', 'insert', 'archive', 'restore', 'pack', 'pack', 'resend', 'unpack'];
const histories = fc.tuple(
  fc.shuffledSubarray(KINDS, { minLength: KINDS.length }),
  fc.array(fc.constantFrom(...DAYS), { minLength: KINDS.length, maxLength: KINDS.length }),
);
const onEachDay = (kind) => DAYS.map((day) => [kind, day]);

test.each(Array.from({ length: HISTORIES }, (_, n) => SEED + n))(
  'each row is in one place whatever a DBA does, seed %i',
  async (seed) => {
    const [[kinds, days]] = fc.sample(histories, { seed, numRuns: 1, unbiased: true });
    const steps = [
      ...onEachDay('insert'),
      ...kinds.map((kind, n) => [kind, days[n]]),
      ...onEachDay('archive'),
      ...onEachDay('restore'),
    ];
    const ledger = new Ledger(await installedDatabase(), folderWith());
    await ledger.db.run(`CREATE TABLE devices (imei bigint PRIMARY KEY); INSERT INTO devices VALUES (1), (2), (3);
      ALTER TABLE points ADD reading integer, ADD FOREIGN KEY (tracker_device_imei) REFERENCES devices ON DELETE CASCADE`);
    for (const [n, [kind, day]] of steps.entries()) {
      try {
        await STEPS[kind](ledger, day, n);
        await expectRowsInPlace(ledger);
      } catch (cause) {
        throw new Error(`After ${steps.slice(0, n + 1).join('; ')}`, { cause });
      }
    }
  },
  120_000,
);

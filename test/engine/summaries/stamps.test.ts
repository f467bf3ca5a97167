import { expect, test } from 'vitest';
import { KEYS, withReadings } from '../../support/keys';

test.for(Object.keys(KEYS))('a day has one stamp, whether few or many days are scanned, with %s', async (kind) => {
  const { db, fill } = await withReadings(kind, { settings: `, width => '1 month'` });
  // There is a row at each midnight, and the clocks change on March 8.
  await fill('2026-03-06T06:00Z', '2026-03-10T05:00Z', '30 minutes');
  const stamps = (first, last) =>
    db.value(`SELECT walle.day_stamps(p, 'readings_202603', int8range(
                walle.day_start('${first}', p.calendar_zone), walle.day_start(date '${last}' + 1, p.calendar_zone)))
              FROM walle.policy_of('readings') AS p`);
  const ofYear = await stamps('2026-01-01', '2026-12-31');
  expect(Object.values(ofYear).map((stamp) => parseInt(String(stamp)))).toEqual([48, 48, 46, 48]);
  expect(await stamps('2026-03-01', '2026-03-31')).toEqual(ofYear);
  expect(await stamps('2026-03-06', '2026-03-09')).toEqual(ofYear);
  expect(await stamps('2026-03-08', '2026-03-08')).toEqual({ '2026-03-08': ofYear['2026-03-08'] });
});

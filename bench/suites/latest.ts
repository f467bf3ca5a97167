import { FIRST_IMEI, loadFleet } from '../../dev/fleet';
import { WALLE, dayMs } from '../contenders';
import { Results, interleaved, timed } from '../results';
import type { Suite } from '../suite';
import { INSERT } from '../writer';

const DEVICES = { 'seen today': FIRST_IMEI, 'silent for 200 days': 1, unknown: 2 };
const WAYS = Object.entries({
  walle_latest_point: (imei: number) => `SELECT * FROM walle_latest_point(${imei})`,
  'ORDER BY, LIMIT 1': (imei: number) =>
    `SELECT * FROM points WHERE tracker_device_imei = ${imei} ORDER BY timestamp DESC LIMIT 1`,
});

export const latest: Suite = {
  name: 'latest',
  async run(arena, full) {
    const results = new Results(
      'A device’s newest row over 365 days, in ms; ratios to walle_latest_point',
      'walle_latest_point',
    );
    await arena.with([WALLE], [-364, 7], async (entries) => {
      for (const { client } of entries) {
        await loadFleet(client, {
          devices: full ? 2000 : 200,
          rows: 365 * (full ? 4000 : 200),
          fromMs: dayMs(-364),
          untilMs: dayMs(1),
        });
        await client.query(`${INSERT} VALUES (${dayMs(-200)}, 1, 0, 0)`);
        await client.query('VACUUM (ANALYZE) points (timestamp, tracker_device_imei)');
        for (const [device, imei] of Object.entries(DEVICES)) {
          for (const [[way, sql]] of interleaved(WAYS, 41))
            results.add(device, way, await timed(() => client.query(sql(imei))));
        }
      }
    });
    return [results];
  },
};

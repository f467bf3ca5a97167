import { CITY, loadFleet } from '../../dev/fleet';
import { typicalQueries } from '../../dev/queries';
import { sideBySide } from '../arena';
import { APPLICATION, TODAY_MS, WALLE, dayMs } from '../contenders';
import { Results, interleaved, serverTime } from '../results';
import type { Suite } from '../suite';

/** PostGIS rates ST_DWithin so dear that even a few hundred rows get a parallel worker, whose start outlasts the search. */
const SETTINGS = {
  'default settings': 'RESET parallel_setup_cost',
  'parallel_setup_cost = 20000': 'SET parallel_setup_cost = 20000',
};

export const radius: Suite = {
  name: 'radius',
  async run(arena, full) {
    const rows = full ? 1_000_000 : 100_000;
    const results = new Results(
      `The radius query on one day of ${rows.toLocaleString('en')} rows, in ms; ratios to walle`,
      WALLE.name,
    );
    await arena.with([WALLE, APPLICATION], [0, 1], async (entries) => {
      await sideBySide(entries, async ({ client }) => {
        await loadFleet(client, { devices: 2000, rows, fromMs: TODAY_MS, untilMs: dayMs(1) });
        await client.query('VACUUM ANALYZE points');
      });
      for (const [{ client, name }, round] of interleaved(entries, 5)) {
        const values = {
          longitude: CITY.longitude + round / 40,
          latitude: CITY.latitude,
          fromMs: 0,
          toMs: 0,
          imei: 0,
          trip: 0,
        };
        const sql = `${typicalQueries(values).at(-1)?.sql ?? ''} AND timestamp BETWEEN ${TODAY_MS} AND ${dayMs(1) - 1}`;
        for (const [measure, setting] of Object.entries(SETTINGS)) {
          await client.query(setting);
          await serverTime(client, sql);
          results.add(measure, name, await serverTime(client, sql));
        }
        const near = `walle_points_near(${values.latitude}, ${values.longitude}, 1000, ${TODAY_MS}, ${dayMs(1)})`;
        const asked = name === WALLE.name ? `SELECT * FROM ${near}` : sql;
        await client.query('RESET parallel_setup_cost');
        await serverTime(client, asked);
        results.add('walle_points_near, default settings', name, await serverTime(client, asked));
      }
    });
    return [results];
  },
};

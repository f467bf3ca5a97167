import { loadAvl } from '../../dev/avl';
import { DAY_MS } from '../../dev/fleet';
import { typicalQueries } from '../../dev/queries';
import { queryRows } from '../../src/db/query';
import { CONTENDERS, TODAY_MS } from '../contenders';
import { Results } from '../results';
import type { Suite } from '../suite';

const FIRST_DAY = (Date.parse('2016-11-24') - TODAY_MS) / DAY_MS;
const NOON = Date.parse('2016-11-25T18:00Z');
const QUERIES = [
  { name: 'all rows', sql: 'SELECT * FROM points WHERE true' },
  ...typicalQueries({
    fromMs: NOON,
    toMs: NOON + 600_000,
    imei: 2228,
    trip: 1669531,
    longitude: -97.7431,
    latitude: 30.2672,
  }),
];

const digestOf = (sql: string): string => `
  SELECT count(*)::integer AS rows, md5(string_agg(line, '' ORDER BY line)) AS digest
  FROM (SELECT ROW(timestamp, tracker_device_imei, tracker_device_trip_id, location)::text AS line
        FROM (${sql}) AS answer WHERE tracker_device_imei > 0) AS lines`;

/** Fails unless every contender gives the same rows for real bus positions. */
export const answers: Suite = {
  name: 'answers',
  async run(arena) {
    const folder = process.env.WALLE_AVL_DIR;
    if (!folder) {
      console.log('WALLE_AVL_DIR is not set: the cross-check on real bus positions is skipped.\n');
      return [];
    }
    const results = new Results('Rows returned from real bus positions; their checksums are equal too');
    const digests = new Map<string, string>();
    await arena.with(CONTENDERS, [0, 1], async (entries) => {
      for (const { client, contender, name } of entries) {
        for (let day = 0; day < 5; day++) await contender.createDay?.(client, FIRST_DAY + day);
        await loadAvl(client, folder, '2016-11');
        await client.query('ANALYZE points');
        for (const query of QUERIES) {
          const [{ rows, digest } = { rows: 0, digest: '' }] = await queryRows<{ rows: number; digest: string }>(
            client,
            digestOf(query.sql),
          );
          if (rows === 0 || (digests.get(query.name) ?? digest) !== digest)
            throw new Error(`${name} gives another answer to "${query.name}"`);
          digests.set(query.name, digest);
          results.add(query.name, name, rows);
        }
      }
    });
    return [results];
  },
};

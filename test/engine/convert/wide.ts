import { split } from '../../../src/adopt/split';
import { NO_PROGRESS } from '../../../src/progress';
import { installedDatabase } from '../../support/database';
import { KEYS, KEY_TYPES, unitArgument } from '../../support/keys';

/** Takes a step, or else swaps. Returns the phase, or null once it has swapped. */
export async function stepOfSplit(db, parent, source, accepted = 'NULL') {
  const [{ phase }] = await db.call(`walle.split_step('${parent}', '${source}')`);
  return (
    phase ?? ((await db.value(`SELECT walle.swap_split('${parent}', '${source}', ${accepted})`)) ? null : 'swapping')
  );
}

/** `readings`, whose partition `old` has a row every `step` since `first` as a converted table would, and its `twin`. */
export async function withWidePartition({
  kind = 'timestamptz',
  first = '2026-02-01',
  step = '1 hour',
  more = '',
} = {}) {
  const key = KEYS[kind];
  const at = (moment) => key.at(moment, 'UTC');
  const db = await installedDatabase({ ensure: false });
  await db.run(`${KEY_TYPES}; SET TimeZone = 'UTC';
    CREATE TABLE readings (n bigserial, at ${key.type} NOT NULL, device integer, value integer DEFAULT 0 ${more})
      PARTITION BY RANGE (at);
    CREATE TABLE old PARTITION OF readings FOR VALUES FROM (MINVALUE) TO (${(key.bound ?? at)(`'2026-03-12'`)});
    INSERT INTO readings (at, device) SELECT ${at('moment')}, row_number() OVER () % 5
    FROM generate_series(timestamptz '${first}', '2026-03-10 11:59', '${step}') AS moment;
    SELECT walle_manage('readings', 3, 'UTC', width => '1 day' ${unitArgument(key)});
    CREATE TABLE twin AS TABLE readings;
    GRANT ALL ON readings, twin, readings_n_seq TO PUBLIC`);
  const worker = await db.another();
  const step_ = async () => stepOfSplit(worker, 'readings', 'old');
  return {
    db,
    at,
    step: step_,
    /** The same statement for both tables, in one transaction. */
    both: (sql, session = db) => session.run(['readings', 'twin'].map((name) => sql.replaceAll('§', name)).join('; ')),
    split: () =>
      split(worker.client, {
        table: 'readings',
        waitSeconds: 60,
        progress: NO_PROGRESS,
        onPhase() {},
        onBegin() {},
        onSplit() {},
      }),
    async stepUntil(phase) {
      while ((await step_()) !== phase);
    },
    kinds: async () =>
      Object.fromEntries(
        (
          await db.rows(`SELECT kind, count(*) FROM walle_partitions WHERE parent = 'readings'::regclass GROUP BY 1`)
        ).map(Object.values),
      ),
    leftovers: () =>
      db.column(`SELECT attrelid::regclass::text FROM pg_attribute WHERE attname ~ '^walle_copy'
        UNION ALL SELECT relname FROM pg_class WHERE relname ~ '^(walle_copy|scratch_)|_(rest|sample)$'
        UNION ALL SELECT tgname FROM pg_trigger WHERE tgname = 'walle_copy'
        UNION ALL SELECT conname FROM pg_constraint WHERE conname ~ '^walle_(proof|copy)'`),
  };
}

/** Replaces one of the limits of sql/convert/copy/limits.sql. */
export async function lowerLimit(db, name, value, type = 'integer') {
  await db.run(`CREATE OR REPLACE FUNCTION walle.${name}() RETURNS ${type} LANGUAGE sql STABLE RETURN ${value}`);
}

// @module-tag slow
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { DAY, INSERT, cleanUpLater, installedDatabase, ms } from '../../support/database';

// `npm run soak` raises this; the seed can be changed to explore further.
const DAYS = Number(process.env.WALLE_SOAK_DAYS ?? 120);
const SEED = Number(process.env.WALLE_SEED ?? 20260310);

const HOUR = 3_600_000;
const ZONES = ['UTC', 'America/Chicago', 'Asia/Kathmandu', 'America/Havana', 'Pacific/Kiritimati', 'America/Santiago'];
const BROKEN = [
  () => 0,
  () => -7,
  (now) => Math.floor(now / 1000),
  (now) => now * 1000,
  (now) => now - 7168 * DAY,
  (now) => now + 3000 * DAY,
];

const integer = (min, max) => fc.integer({ min, max });
const action = (weight, kind, fields = {}) => ({
  weight,
  arbitrary: fc.record({ kind: fc.constant(kind), ...fields }),
});
const actions = fc.oneof(
  action(8, 'tick', { hours: integer(1, 30) }),
  action(1, 'tick', { hours: integer(-30, 24 * 12) }),
  action(8, 'insert', {
    hours: fc.array(integer(-24 * 40, 24 * 12), { maxLength: 5 }),
    broken: fc.subarray(BROKEN, { maxLength: 2 }),
  }),
  action(8, 'maintain'),
  action(1, 'zone', { zone: fc.constantFrom(...ZONES) }),
  action(2, 'width', { width: fc.constantFrom('8 hours', '12 hours', '1 day', '1 week', '1 month') }),
  action(1, 'ahead', { days: integer(0, 5) }),
  action(2, 'retention', { keep: fc.option(integer(0, 20)), mode: fc.constantFrom('drop', 'detach', 'pack') }),
  action(2, 'handMade', { from: integer(-24 * 10, 24 * 12), hours: integer(1, 80) }),
  action(1, 'create', { offset: integer(-40, 10), days: integer(0, 2) }),
);

/** What should be true, worked out without the engine. */
class Model {
  now = ms('2026-02-20T09:00Z');
  zone = 'UTC';
  ahead = 2;
  keep = null;
  mode = 'drop';
  live = new Map();
  detached = new Set();
  packed = new Map();
  /** The [from, until) of each day that has been packed. */
  packedDays = [];
  made = 0;
  hasWidths = false;

  /** Searches for the first quarter hour whose local date is that day or later. */
  dayStart(offset, moment = this.now) {
    const local = new Intl.DateTimeFormat('sv', { timeZone: this.zone });
    const midnight = Date.parse(local.format(moment)) + offset * DAY;
    let start = midnight - 15 * HOUR;
    while (Date.parse(local.format(start)) < midnight) start += HOUR / 4;
    return start;
  }

  isPacked(from, until = from + 1) {
    const covering = this.packedDays.find(([start, end]) => start <= from && from < end);
    return Boolean(covering) && (until <= covering[1] || this.isPacked(covering[1], until));
  }

  /** The hours of a day are packed as one range. */
  packedAs(partitions) {
    const ranges = new Map();
    for (const { from_ms: from, to_ms: until } of partitions) {
      const isHours = this.hasWidths && until <= this.dayStart(1, from);
      const key = isHours ? `day ${this.dayStart(0, from)}` : from;
      const [start, end] = ranges.get(key) ?? [from, until];
      ranges.set(key, [Math.min(start, from), Math.max(end, until)]);
    }
    return [...ranges.values()];
  }

  get cutoff() {
    return this.keep === null ? -Infinity : this.dayStart(-this.keep);
  }
}

const PARTITIONS = 'SELECT from_ms, to_ms FROM walle_partitions WHERE day IS NOT NULL';

const STEPS = {
  async tick(db, model, { hours }) {
    model.now += hours * HOUR;
    await db.setClock(new Date(model.now).toISOString());
  },
  async insert(db, model, { hours, broken }) {
    const rows = [
      ...[0, ...hours].map((offset) => ({ stamp: model.now + offset * HOUR, isBroken: false })),
      ...broken.map((clock) => ({ stamp: clock(model.now), isBroken: true })),
    ];
    for (const row of rows) {
      const id = await db.value(`${INSERT} VALUES ($1, 1, 0, 0, walle.now()) RETURNING id`, [row.stamp]);
      model.live.set(id, { ...row, arrival: model.now });
    }
  },
  async zone(db, model, { zone }) {
    await db.call('walle_configure(time_zone => $1)', [(model.zone = zone)]);
  },
  async width(db, model, { width }) {
    model.hasWidths ||= width !== '1 day';
    await db.call('walle_configure(width => $1)', [width]);
  },
  async ahead(db, model, { days }) {
    await db.call('walle_configure(days_ahead => $1)', [(model.ahead = days)]);
  },
  async retention(db, model, { keep, mode }) {
    Object.assign(model, { keep, mode });
    await (keep === null ? db.call('walle_disable_retention()') : db.call('walle_set_retention($1, $2)', [keep, mode]));
  },
  async handMade(db, model, { from, hours }) {
    const start = model.now + from * HOUR;
    await db
      .run(
        `CREATE TABLE own_${model.made++} PARTITION OF points FOR VALUES FROM (${start}) TO (${start + hours * HOUR})`,
      )
      .catch((error) => {
        // It may overlap a partition, or rows in the default one.
        expect(['42P17', '23514']).toContain(error.code);
      });
  },
  async create(db, model, { offset, days }) {
    const day = (later) => new Date(model.now + (offset + later) * DAY).toISOString().slice(0, 10);
    expect(await db.outcomes(`walle_create_partitions('${day(0)}', '${day(days)}')`)).not.toContain('failed');
  },
  async maintain(db, model) {
    const partitions = await db.rows(PARTITIONS);
    await db.maintain();
    await accountForExpiry(db, model, partitions);
    await expectDaysInPlace(db, model);
    await expectHistory(db, model, -Infinity, Infinity);
    await expectHistory(db, model, model.now - 25 * DAY, model.now - 5 * DAY);
  },
};

/** `partitions` are those before the run. The strays of a packed day join it whatever the retention is. */
async function accountForExpiry(db, model, partitions) {
  const { cutoff } = model;
  const expired = partitions.filter((part) => part.to_ms <= cutoff);
  const newlyPacked = model.packedAs(expired);
  const detached = new Set(await db.detachedIds());
  const horizon = model.dayStart(model.ahead + 1);
  const present = new Set(await db.column('SELECT id FROM points'));
  // After a change of zone a day may be partly packed. If its other strays get it rescued, those go along.
  const rescued = (await db.rows(PARTITIONS)).filter((part) => !model.isPacked(part.from_ms, part.to_ms));
  const isIn = (row) => (part) => part.from_ms <= row.stamp && row.stamp < part.to_ms;
  for (const [id, row] of model.live) {
    const isOld = row.isBroken
      ? row.arrival < cutoff
      : row.stamp < cutoff || (row.stamp >= horizon && row.arrival < cutoff);
    const home = partitions.find(isIn(row));
    const isJoining = !home && model.isPacked(row.stamp) && !rescued.some(isIn(row));
    if (present.has(id)) {
      expect((row.isBroken && isOld) || isJoining, `${JSON.stringify(row)} outlived retention`).toBe(false);
      continue;
    }
    expect(isOld || isJoining, `${JSON.stringify(row)} expired early`).toBe(true);
    model.live.delete(id);
    if (!home && !isJoining && !row.isBroken && row.stamp < cutoff)
      newlyPacked.push([model.dayStart(0, row.stamp), model.dayStart(1, row.stamp)]);
    // A partition that lies within packed days joins them too.
    if (isJoining || model.mode === 'pack' || (home && model.isPacked(home.from_ms, home.to_ms)))
      model.packed.set(id, row);
    else if (model.mode === 'detach') model.detached.add(id);
  }
  if (model.mode === 'pack') model.packedDays.push(...newlyPacked);
  // Hours that join packed days are one range too, with any hours between them.
  else if (model.mode === 'detach')
    model.packedDays.push(...model.packedAs(expired.filter((part) => model.isPacked(part.from_ms, part.to_ms))));
  const tables = await db.column('SELECT table_name FROM walle_detached');
  expect([...detached].sort()).toEqual([...model.detached].sort());
  // As an operator would, once they are archived.
  if (tables.length > 0) await db.run(`DROP TABLE ${tables.join(', ')}`);
  model.detached.clear();
}

/** Each live or packed row of the range comes exactly once, with its timestamp. */
async function expectHistory(db, model, from, until) {
  const bounds = [from, until].map((bound) => (Number.isFinite(bound) ? bound : null));
  const found = await db.column(`SELECT id || ' ' || timestamp FROM walle_history($1, $2)`, bounds);
  const wanted = [...model.live, ...model.packed].filter(([, { stamp }]) => stamp >= from && stamp < until);
  expect(found.sort()).toEqual(wanted.map(([id, { stamp }]) => `${id} ${stamp}`).sort());
  expect(await db.value('SELECT coalesce(sum(row_count), 0)::bigint FROM walle_packed')).toBe(model.packed.size);
}

async function expectDaysInPlace(db, model) {
  const { cutoff } = model;
  const [today, horizon] = [model.dayStart(0), model.dayStart(model.ahead + 1)];
  const parts = await db.rows('SELECT from_ms, to_ms FROM walle_partitions WHERE day IS NOT NULL ORDER BY from_ms');
  const ahead = parts.filter((part) => part.to_ms > today && part.from_ms < horizon);
  expect(ahead[0].from_ms).toBeLessThanOrEqual(today);
  expect(ahead.slice(1).map((part) => part.from_ms)).toEqual(ahead.slice(0, -1).map((part) => part.to_ms));
  expect(ahead.at(-1).to_ms).toBeGreaterThanOrEqual(horizon);
  const isSpared = (part) => model.mode === 'drop' && model.isPacked(part.from_ms, part.to_ms);
  expect(parts.filter((part) => part.to_ms <= cutoff && !isSpared(part))).toEqual([]);
  expect(await db.count(`points_default WHERE timestamp >= ${model.dayStart(-30)} AND timestamp < ${horizon}`)).toBe(0);
}

const LAST_EVENTS = `SELECT concat_ws(' ', at, step, outcome, partition_name, row_count, detail) FROM walle_events LIMIT 40`;

async function play(sequence) {
  const { cleanUp, run } = cleanUpLater();
  const model = new Model();
  const start = model.now;
  try {
    const db = await installedDatabase({ now: new Date(start).toISOString(), cleanUp });
    // Autovacuum could make a step give way, which is allowed but would make the outcome depend on timing.
    await db.run('ALTER TABLE points_default SET (autovacuum_enabled = off)');
    for (const step of sequence) {
      await STEPS[step.kind](db, model, step).catch(async (error) => {
        console.error(model.zone, model.packedDays.slice(-9), await db.column(LAST_EVENTS));
        throw error;
      });
      expect((await db.column('SELECT id FROM points')).sort()).toEqual([...model.live.keys()].sort());
    }
  } finally {
    await run();
  }
  return { days: (model.now - start) / DAY, packed: model.packed.size };
}

test(
  `random histories over ${DAYS} days lose, double and expire early no row, and leave no gap`,
  async () => {
    const length = Math.min(600, DAYS);
    const histories = fc.array(actions, { minLength: length, maxLength: length });
    let [days, packed, runs] = [0, 0, 0];
    while (days < DAYS) {
      const property = fc.asyncProperty(histories, async (sequence) => {
        const played = await play(sequence);
        days += played.days;
        packed += played.packed;
      });
      await fc.assert(property, { seed: SEED + runs++, numRuns: 1, unbiased: true, endOnFailure: true });
    }
    console.log(
      `${Math.floor(days)} simulated days in ${runs} histories of ${length} steps, ${packed} rows packed, seed ${SEED}`,
    );
  },
  DAYS * 3000,
);

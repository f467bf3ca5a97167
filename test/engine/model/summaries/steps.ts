// What the application, the DBA and walle do. Each step returns what books.ts needs to know of it.
import { archiveDay, restoreDay } from '../../../../src';
import { DAY_OF_ROW, DEVICES, QUERIES, addDays, daysFrom } from './site';

const NOTHING = {};
const always = () => true;
const between = (first, last) => (day) => first <= day && day <= last;
const transfer = ({ db, dir }) => ({ connection: db.connection, dir, table: 'readings' });

/** The steps keep to the oldest days that are left and to those just gone, so that they meet. */
async function oldPartition({ site, dice }) {
  return dice.pick((await site.closedPartitions()).slice(0, 4));
}

async function oldDay({ site, dice }) {
  const [oldest] = await site.closedPartitions();
  const days = daysFrom(addDays(oldest?.first ?? site.today, -3), 7);
  return dice.pick(days.filter((day) => day < site.today));
}

/** Makes a step of `act`, which is left out while no day that has closed has a partition. */
const onPartition = (act) => async (model) => {
  const partition = await oldPartition(model);
  if (!partition) return NOTHING;
  model.trail.push(partition.name);
  return (await act(model, partition)) ?? NOTHING;
};

const onDay = (act) => async (model) => {
  const day = await oldDay(model);
  model.trail.push(day);
  return (await act(model, day)) ?? NOTHING;
};

const onSummary = (act) => async (model) => {
  const name = model.dice.pick(model.books.namesSet);
  if (!name) return NOTHING;
  model.trail.push(name);
  return (await act(model, name)) ?? NOTHING;
};

/** The writer sends a row for the day at about the time when walle works on it. */
const race = ({ site, dice }, day) => site.sendLate(day, dice.below(300));

async function maintain(model) {
  const { site, books, keepDays } = model;
  const cutoff = keepDays === undefined ? '' : addDays(site.today, -keepDays);
  await site.maintain();
  // A run may give way to the writer, and leave days to the next.
  for (let run = 0; run < 5 && (await site.db.count('walle_summaries WHERE due_days > 0')); run++)
    await site.maintain();
  const computes = Object.fromEntries(books.namesSet.map((name) => [name, always]));
  return { isWalles: true, isRun: true, mayDrop: (day) => day < cutoff, computes };
}

/** Sets a retention that takes the oldest partitions, and runs. Half of the time it stays in force. */
const expire = (mode) =>
  onPartition(async (model, { last }) => {
    const { site, dice } = model;
    const keepDays = (Date.parse(site.today) - Date.parse(last)) / 86_400_000 - 1;
    await site.call('disable_retention');
    await site.call('set_retention', keepDays, `'${mode}'`);
    const dropsPacked = mode === 'pack' && dice.oneIn(2);
    if (dropsPacked) await site.call('set_packed_retention', keepDays + 1);
    model.retention = keepDays;
    model.keepDays = mode === 'drop' || dropsPacked ? keepDays : undefined;
    race(model, last);
    const done = await maintain(model);
    if (dice.oneIn(2)) {
      await site.call('disable_retention');
      model.retention = model.keepDays = undefined;
    }
    return done;
  });

/** A call by hand may give way to the writer, or to a row that came for its day. The DBA then tries again. */
async function persist(act) {
  for (let tries = 1; ; tries++) {
    try {
      return await act();
    } catch (error) {
      if (tries === 5 || !(error.code === '55P03' || /changed|gave way/.test(error.message))) throw error;
    }
  }
}

async function archive(model, first, last) {
  const { site } = model;
  race(model, last);
  for (let day = first; day <= last; day = addDays(day, 1)) {
    await persist(() => archiveDay(day, { ...transfer(site), drop: true, range: [first, last] }));
  }
  model.archived.push(last);
  return { isWalles: true, mayDrop: between(first, last) };
}

async function setSummary({ site, books, retention }, name) {
  await site.call('set_summary', `'${name}'`, `$$${QUERIES[name]}$$`);
  books.open(name, retention === undefined ? undefined : addDays(site.today, -retention));
}

async function removeSummary({ site, books }, name) {
  await site.call('remove_summary', `'${name}'`);
  books.close(name);
}

async function refreshDays({ site, trail }, name, first) {
  trail.push(first);
  await site.call('refresh_summary', `'${name}'`, `'${first}'`, `'${addDays(first, 1)}'`);
  const named = { [name]: between(first, addDays(first, 1)) };
  return { computes: named, accepts: named };
}

const APPLICATION = {
  lateRows: onDay(({ site, dice }, day) => site.insert(Array(1 + dice.below(3)).fill(day))),
  manyLateRows: onDay(({ site }, day) => site.insert(Array(12).fill(day))),
  update: onDay(async ({ site }, day) => {
    await site.db.run(`UPDATE readings SET value = value + 1 WHERE ${DAY_OF_ROW} = $1 AND n % 2 = 0`, [day]);
  }),
  purge: onDay(async ({ site }, day) => {
    await site.db.run(`DELETE FROM readings WHERE at < '${day} 18:00Z'`);
  }),
  purgeSome: onDay(async ({ site }, day) => {
    await site.db.run(`DELETE FROM readings WHERE ${DAY_OF_ROW} BETWEEN $1 AND $1::date + 2 AND n % 4 = 0`, [day]);
  }),
  truncatePartition: onPartition(async ({ site }, { name }) => void (await site.db.run(`TRUNCATE ${name}`))),
};

const BY_HAND = {
  dropTable: onPartition(async ({ site }, { name }) => void (await site.db.run(`DROP TABLE ${name}`))),
  detachTable: onPartition(async ({ site, trail }, { name }) => {
    await site.db.run(
      `ALTER TABLE readings DETACH PARTITION ${name}; ALTER TABLE ${name} RENAME TO put_aside_${trail.length}`,
    );
  }),
  detachMendAttach: onPartition(async ({ site }, { name, bounds }) => {
    await site.db.run(`ALTER TABLE readings DETACH PARTITION ${name}; UPDATE ${name} SET value = value + 100;
      ALTER TABLE readings ATTACH PARTITION ${name} ${bounds}`);
  }),
  async dropDetached({ site, dice, trail }) {
    const name = dice.pick(await site.db.column('SELECT relation::text FROM walle_detached ORDER BY 1'));
    if (name) await site.db.run(`DROP TABLE ${name}`);
    trail.push(name);
    return NOTHING;
  },
  async resetStatistics({ site }) {
    await site.db.sudo('SELECT pg_stat_reset()');
    return NOTHING;
  },
};

const SUMMARIES = {
  remove: onSummary(removeSummary),
  async setAll(model) {
    for (const name of Object.keys(QUERIES)) await setSummary(model, name);
    return NOTHING;
  },
  removeAndSet: onSummary(async (model, name) => {
    await removeSummary(model, name);
    await setSummary(model, name);
  }),
  beginAnew: onSummary(async (model, name) => {
    await removeSummary(model, name);
    await model.site.db.run(`DROP TABLE ${name}`);
    model.books.accounts.delete(name);
    await setSummary(model, name);
  }),
  refresh: onSummary(async ({ site }, name) => {
    await site.call('refresh_summary', `'${name}'`);
    return { computes: { [name]: always } };
  }),
  refreshDays: onSummary(async (model, name) => refreshDays(model, name, await oldDay(model))),
  acceptCorrection: onSummary(async (model, name) => {
    const day = model.dice.pick(await model.site.keptDays(name));
    return day && refreshDays(model, name, day);
  }),
};

const WALLE = {
  maintain,
  async nextDay({ site }) {
    await site.nextDay();
    return NOTHING;
  },
  expireByDrop: expire('drop'),
  expireByDetach: expire('detach'),
  expireByPack: expire('pack'),
  dropDay: onPartition(async (model, { first, last }) => {
    if (first !== last) return NOTHING; // a week is refused
    race(model, last);
    await persist(() => model.site.call('drop_partition', `'${last}'`));
    return { isWalles: true, mayDrop: between(first, last) };
  }),
  pack: onPartition(async ({ site }, { first, last }) => {
    if (first !== last) return NOTHING;
    await persist(() => site.call('pack_partition', `'${last}'`));
    return { isWalles: true };
  }),
  async unpack({ site, dice, trail }) {
    const day = dice.pick(await site.db.column('SELECT day FROM walle_packed ORDER BY 1'));
    trail.push(day);
    if (!day) return NOTHING;
    await persist(() => site.call('unpack_partition', `'${day}'`));
    await site.call('release_partition', `'${day}'`);
    return { isWalles: true };
  },
  archive: onPartition((model, { first, last }) => archive(model, first, last)),
  async restore({ site, archived, trail }) {
    const day = archived.pop();
    trail.push(day);
    if (!day || (await site.db.count(`walle_packed WHERE day >= '${day}'`))) return NOTHING;
    await restoreDay(day, transfer(site));
    await site.call('release_partition', `'${day}'`);
    return { restored: day };
  },
  async erase({ site, dice, trail }) {
    const device = dice.pick(DEVICES);
    trail.push(device);
    await persist(() => site.call('erase_device', device));
    return { erased: device };
  },
};

/** It leaves no rows for other steps to work on, so a history has it only once, near its end. */
async function truncate({ site }) {
  await site.db.run('TRUNCATE readings');
  return NOTHING;
}

export const DRAWN = { ...APPLICATION, ...BY_HAND, ...SUMMARIES, ...WALLE };
export const STEPS = { ...DRAWN, truncate };

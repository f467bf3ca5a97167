import fc from 'fast-check';
import { expect } from 'vitest';
import { archiveDay, archiveDetached, archiveOlderThan, restoreDay } from '../../../../src';
import { split } from '../../../../src/adopt/split';
import { NO_PROGRESS } from '../../../../src/progress';
import { copyOf } from '../../../support/changes';
import { DAY, ms } from '../../../support/database';
import { clientProgram } from '../../../support/programs';
import { DAYS, HOURS, TABLE, timeOf } from './history';
import { dayOf } from './ledger';

const day = fc.constantFrom(...DAYS);
const hour = fc.constantFrom(...HOURS);
const step = (weight, kind, fields = {}) => ({ weight, arbitrary: fc.record({ kind: fc.constant(kind), ...fields }) });

export const steps = fc.oneof(
  step(5, 'insert', { day, hour }),
  step(3, 'update', { day, hour }),
  step(2, 'remove', { day, hour }),
  step(3, 'move', { day, to: day }),
  step(1, 'erase', { hour }),
  step(3, 'width', { width: fc.constantFrom('8 hours', '12 hours', '1 day', '1 week', '1 month') }),
  step(3, 'split'),
  step(3, 'archive', { day, drop: fc.boolean() }),
  step(2, 'copyAll'),
  step(1, 'dropAll'),
  step(1, 'dropDetached'),
  step(2, 'pack', { day }),
  step(2, 'unpack', { day }),
  step(2, 'expire', { mode: fc.constantFrom('drop', 'detach', 'pack') }),
  step(1, 'dropByHand', { day }),
  step(5, 'restore', { day }),
  step(1, 'dumpAndRestore'),
);

const PLACES = ['live', 'detached', 'packed'];
/** Keeps today and the days since the 1st of March, so that February has expired as a month too. */
const KEPT_DAYS = 9;

const isOf = (day) => (row) => dayOf(row) === day;
const isIn =
  ({ from, until }) =>
  (row) =>
    from <= row.at && row.at < until;
const isLiveAt = (at) => (row) => row.place === 'live' && row.at === at;
const always = () => true;

async function homesOf(history, day) {
  return (await history.partitions()).filter(({ from, until }) => from < ms(day) + DAY && until > ms(day));
}

async function release(history) {
  await history.db.run('DELETE FROM walle.hold');
}

/** Which rows an archive took is the engine's to say; that its file has them all is the ledger's to check. */
function noteArchived({ ledger }, archived) {
  const isTaken = (row) =>
    archived.some(({ manifest: { bounds } }) => isIn({ from: bounds.fromMs ?? 0, until: bounds.toMs })(row));
  ledger.copy(isTaken);
  return isTaken;
}

export const STEPS = {
  insert: (history, { day, hour }) => history.insert(day, hour),

  async update({ db, ledger }, { day, hour }) {
    await db.run(`UPDATE ${TABLE} SET value = value + 1 WHERE at = walle_time($1)`, [timeOf(day, hour)]);
    for (const row of ledger.rows.filter(isLiveAt(timeOf(day, hour)))) row.value++;
  },

  async remove({ db, ledger }, { day, hour }) {
    await db.run(`DELETE FROM ${TABLE} WHERE at = walle_time($1)`, [timeOf(day, hour)]);
    ledger.rows = ledger.rows.filter((row) => !isLiveAt(timeOf(day, hour))(row));
  },

  /** All of a day's live rows go to another day. With a key they get new ids, since their old ones may come back. */
  async move(history, { day, to }) {
    const { db, ledger } = history;
    const shift = history.hasKey ? history.lastId : 0;
    history.lastId *= 2;
    await history.call('create_partition', `'${to}'`);
    await db.run(
      `UPDATE ${TABLE} SET id = id + $3, at = walle_time(walle_ms(at) + $2) WHERE walle_ms(at) - $1 BETWEEN 0 AND ${DAY - 1}`,
      [ms(day), ms(to) - ms(day), shift],
    );
    for (const row of ledger.rows.filter((each) => each.place === 'live' && isOf(day)(each)))
      Object.assign(row, { id: row.id + shift, at: row.at + ms(to) - ms(day) });
  },

  async erase(history, { hour }) {
    await history.call('erase_device', hour);
    history.ledger.rows = history.ledger.rows.filter(({ device }) => device !== hour);
  },

  width: (history, { width }) => history.call('configure', `width => '${width}'`),

  split: ({ db }) =>
    split(db.client, {
      table: TABLE,
      waitSeconds: 60,
      progress: NO_PROGRESS,
      onPhase() {},
      onBegin() {},
      onSplit() {},
    }),

  /** A converted table goes into one file, under its last day. Only a day that has partitions to itself is dropped. */
  async archive(history, { day, drop }) {
    const homes = await homesOf(history, day);
    const { rows, filed } = history.ledger;
    if (homes.length === 0 || [...rows, ...filed].some(({ place }) => place === 'detached')) return;
    const isWide = homes[0].until - homes[0].from > 31 * DAY;
    if (isWide || homes.some(({ kind }) => kind === 'irregular')) {
      if (isWide) noteArchived(history, await archiveDay(dayOf({ at: homes[0].until - 1 }), history.options));
      return;
    }
    drop &&= homes.every(({ from, until }) => until - from <= DAY);
    await archiveDay(day, { ...history.options, drop });
    history.ledger.copy(isOf(day));
    if (drop) for (const place of PLACES) history.ledger.move(isOf(day), place, 'away');
  },

  async copyAll(history) {
    await archiveOlderThan(KEPT_DAYS, history.options);
    history.ledger.copy(always);
  },

  async dropAll(history) {
    await release(history);
    await archiveOlderThan(KEPT_DAYS, { ...history.options, drop: true });
    history.ledger.copy(always);
    for (const place of PLACES) history.ledger.move(always, place, 'away');
  },

  async dropDetached(history) {
    await archiveDetached({ ...history.options, drop: true });
    history.ledger.copy(({ place }) => place === 'detached');
    history.ledger.move(always, 'detached', 'away');
  },

  async pack(history, { day }) {
    const homes = await homesOf(history, day);
    if (homes.length === 0 || homes.some(({ from, until }) => until - from > DAY)) return;
    await release(history);
    await history.call('pack_partition', `'${day}'`);
    history.ledger.move(isOf(day), 'live', 'packed');
    history.ledger.move(isOf(day), 'detached', 'packed');
  },

  async unpack(history, { day }) {
    await history.call('unpack_partition', `'${day}'`);
    history.ledger.move(isOf(day), 'packed', 'live');
  },

  /** Late rows of a packed day would join it in any mode, so those days are unpacked first. */
  async expire(history, { mode }) {
    const { db, ledger } = history;
    if (mode !== 'pack')
      for (const day of await db.column('SELECT day FROM walle_packed')) await STEPS.unpack(history, { day });
    await release(history);
    await history.call('set_retention', KEPT_DAYS, `'${mode}'`);
    await db.run('CALL walle_run_maintenance(parent => $1)', [TABLE]);
    await history.call('disable_retention');
    ledger.move(always, 'live', { drop: 'away', detach: 'detached', pack: 'packed' }[mode]);
    if (mode === 'pack') ledger.move(always, 'detached', 'packed');
  },

  /** walle does not see this, and could not tell a later row from an equal one that is away. */
  async dropByHand(history, { day }) {
    if (!history.hasKey) return;
    for (const home of await homesOf(history, day)) {
      await history.db.run(`DROP TABLE ${home.relation}`);
      history.ledger.move(isIn(home), 'live', 'away');
    }
  },

  /** It takes each way out that a refusal names. */
  async restore(history, { day, refusals = [] }) {
    const refusal = await restoreDay(day, history.options).then(() => null, String);
    expect(refusals).not.toContain(refusal);
    if (/has packed rows/.test(refusal)) {
      await STEPS.unpack(history, { day: /(\S+) has packed rows/.exec(refusal)[1] });
    } else if (/detached/.test(refusal)) {
      await STEPS.dropDetached(history);
    } else {
      expect(refusal).toBeNull();
      history.ledger.restore(day);
      return;
    }
    await STEPS.restore(history, { day, refusals: [...refusals, refusal] });
  },

  async restoreAll(history) {
    for (const day of DAYS) await STEPS.restore(history, { day });
    expect(history.ledger.filed.filter(({ place }) => place === 'away')).toEqual([]);
  },

  async dumpAndRestore(history) {
    if (!clientProgram('pg_dump')) return;
    const { now } = history.db;
    history.db = await copyOf(history.db);
    await history.db.setClock(now);
  },
};

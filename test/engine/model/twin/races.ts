import { Actor, Gate } from './gate';
import { isRefusal } from './judge';
import { MIGRATIONS, migrationSql } from './migrations';
import { ask, askTwin, beginReading, describe, drawQuery, eitherOf, everything } from './queries';
import { WRITES } from './writes';

const READERS = 3;
const STOPS = 7;

function signal() {
  let resolve;
  const promise = new Promise((given) => (resolve = given));
  return { promise, resolve };
}

/** Work may give way or refuse. A run that has failed steps has done neither. */
function requireOrderly({ error }, sql) {
  if (error && (error.code === 'WA004' || !(isRefusal(error) || error.code === '55P03')))
    throw new Error(`${sql}: ${error.code} ${error.message}\n${error.detail ?? error.where}`, { cause: error });
}

/** Has reads, and one migration or write, arrive while rows are on their way. */
export class Races {
  /** How many steps each kind of work took the last time. */
  lengths = { pack: 24, unpack: 10, rescue: 8 };
  stops = 0;
  reads = [];

  static async prepare(pair, judge) {
    const gate = await Gate.install(pair.db);
    const [changer, reporter, ...readers] = await Promise.all(
      Array.from({ length: 2 + READERS }, () => Actor.open(pair.db)),
    );
    return Object.assign(new Races(), { pair, judge, gate, changer, reporter, readers });
  }

  /** Stops the work at some of its steps. One in a transaction of the caller's has a last step before the commit. */
  async atSteps(kind, sql, dice) {
    const { pair, gate } = this;
    const all = Array.from({ length: this.lengths[kind] }, (_, at) => at + 1);
    const steps = [...new Set([all.length, ...dice.shuffle(all)])].slice(0, STOPS).sort((a, b) => a - b);
    const [changeAt, snapshotAt] = [dice.pick(steps), dice.pick(steps)];
    const isMigration = !dice.oneIn(4);
    const over = signal();
    let isChanged = false;
    pair.trail.push(`${sql} -- stopped at the steps ${steps}`);
    for await (const step of gate.stopsOf(sql.startsWith('CALL') ? sql : `${sql}; SELECT pass_gate()`, steps)) {
      this.stops++;
      if (step === snapshotAt) await this.snapshot(dice, step, over.promise, isMigration);
      await this.read(dice, step);
      if (step !== changeAt) continue;
      isChanged = true;
      await this.change(dice, step, isMigration);
      await this.read(dice, step);
    }
    const ended = await gate.worker.ended;
    if (!ended.error) this.lengths[kind] = await gate.stepsTaken();
    const changed = isChanged && (await this.changer.ended);
    over.resolve();
    if (changed?.error) throw changed.error;
    requireOrderly(ended, sql);
    await this.weighReads();
  }

  /** The work meets the table locks of a half-read cursor, and further reads arrive behind it. */
  async behindCursor(sql, dice) {
    const { pair, gate, judge } = this;
    const query = everything(pair);
    const rows = await askTwin(query);
    const finish = await beginReading(this.reporter.session, query);
    await gate.worker.start((session) => pair.run(`${sql} -- behind an open cursor`, session)).reach();
    await this.read(dice, 'the wait');
    judge.weigh('the open cursor', await finish(), [rows], ['race']);
    await this.read(dice, 'the end of the wait');
    requireOrderly(await gate.worker.ended, sql);
    await this.weighReads();
  }

  async change(dice, step, isMigration) {
    const { pair } = this;
    const sql = isMigration
      ? await migrationSql(pair, dice, dice.deal(MIGRATIONS))
      : WRITES[dice.deal(WRITES)](pair, dice);
    await this.changer.start((session) => pair.run(`${sql} -- at step ${step}`, session)).reach();
  }

  /** A read that ends or waits before the work goes on. There is none while all readers wait. */
  async read(dice, step) {
    const query = drawQuery(this.pair, dice, { nameColumns: false });
    const reader = this.readers.find(({ isBusy }) => !isBusy);
    if (!reader) return;
    const before = await askTwin(query);
    await reader.start((session) => ask(session, query, this.pair.history)).reach();
    this.reads.push({ query, step, before, ended: reader.ended, maySeeChange: true });
  }

  /** A transaction that takes its snapshot now, and reads when all is `over`. It sees new columns, but no new rows. */
  async snapshot(dice, step, over, isMigration) {
    const query = { ...drawQuery(this.pair, dice, { nameColumns: false }), isolation: 'REPEATABLE READ' };
    // A write that is under way may commit between the twin's answer and the snapshot.
    const maySeeChange = isMigration || this.changer.isBusy;
    const before = await askTwin(query);
    const taken = signal();
    const { ended } = this.reporter.start((session) =>
      ask(session, query, this.pair.history, () => (taken.resolve(), over)),
    );
    await Promise.race([taken.promise, ended]);
    this.reads.push({ query, step: `${step}, and read later`, before, ended, maySeeChange });
  }

  async weighReads() {
    for (const { query, step, before, ended, maySeeChange } of this.reads.splice(0)) {
      const answer = await ended;
      // PostgreSQL itself refuses a whole row of a function that was parsed before a new column, and run after it.
      if (maySeeChange && /query-specified (row type|return row)/.test(answer.error?.message)) continue;
      const rights = maySeeChange ? eitherOf(before, await askTwin(query)) : [before];
      this.judge.weigh(`${describe(query)}, begun at ${step}`, answer, rights, [query.kind, 'race']);
    }
  }
}

// What a summary may and must show after each step, worked out without the engine. A step says what it did:
//   isWalles  any rows that went were dropped by walle, and not by the application or the DBA
//   isRun     it was a run of maintenance, which looks at every day
//   mayDrop   a test for the days that it may have made final, even if they had no rows
//   erased    the device that it erased
//   restored  the day that it brought back from an archive
//   computes  for a summary's name, a test for the days that it must have brought up to date
//   accepts   the same for the days whose correction was asked for
import { isDeepStrictEqual } from 'node:util';
import { expect } from 'vitest';

const NO_ROWS = new Map();
const never = () => false;

/** One summary's figures as they were last seen. */
class Account {
  isSet = true;
  figures = new Map();
  /**
   * How many rows each day's figures stand for. The two differ after an erasure, as walle cannot tell how many of the
   * device's rows had been purged before.
   */
  least = new Map();
  most = new Map();
  /** The days that have had fewer rows than that. They may keep their figures even if new rows make up the number. */
  short = new Set();
  /** For each day that was kept as short, how many rows had been sent by then. */
  keptAfter = new Map();
  /** walle sees only a day's count, so a row that comes between the same two looks as others go is hidden from it. */
  hidden = new Set();
  private sinceLook = { rows: [], thinnedDays: new Set() };
  /** Tests for the days that were past the retention, and had no rows, when the summary was set. They may be final. */
  foundExpired = [];
  /** The days that walle first dropped since the summary was removed. It never learns of those that are restored. */
  droppedMeanwhile = new Set();
  /** Rows that must be counted in `missed_rows`, and those that may be. */
  owed = new Set();
  missable = new Set();

  /** A day that is `reopened` was restored while the summary had no final figures for it, and so can still get them. */
  constructor(
    public name,
    public reopened,
  ) {}

  has = (day, n) => this.figures.get(day)?.has(n);

  noteTurnover(came, thinnedDays, dayOf) {
    const { sinceLook } = this;
    sinceLook.rows.push(...came);
    for (const day of thinnedDays) sinceLook.thinnedDays.add(day);
    for (const n of sinceLook.rows) if (sinceLook.thinnedDays.has(dayOf(n))) this.hidden.add(n);
  }

  /** The rows that `came` during a look may have been too late for it. */
  noteLook(came) {
    this.sinceLook = { rows: [...came], thinnedDays: new Set() };
  }
}

export class Books {
  accounts = new Map();
  /** By day, the rows that were stored after the last step. */
  stored = new Map();
  /** For each day that walle has dropped rows of, how many rows had been sent by then. */
  finalAfter = new Map();
  /** How often each rule had something to judge. */
  counts = { current: 0, kept: 0, accepted: 0, dropped: 0, missed: 0 };
  private restoredDays = new Set();
  private mayHaveDropped = [];
  private commitsSeen = 0;
  /** The rows that had come before the last step, whether or not they are still there. */
  private known = new Set();

  constructor(private site) {}

  /** `cutoff` is the first day that the retention keeps, if there is one. */
  open(name, cutoff = '') {
    if (this.namesSet.includes(name)) return;
    if (!this.accounts.has(name)) this.accounts.set(name, new Account(name, new Set(this.restoredDays)));
    const [account, stored] = [this.accounts.get(name), this.stored];
    account.isSet = true;
    account.droppedMeanwhile.clear();
    account.foundExpired.push((day) => day < cutoff && !stored.has(day));
  }

  close(name) {
    this.accounts.get(name).isSet = false;
  }

  get namesSet() {
    return [...this.accounts.values()].filter(({ isSet }) => isSet).map(({ name }) => name);
  }

  private dayOf = (n) => this.site.sent.get(n).day;
  private deviceOf = (n) => this.site.sent.get(n).device;
  private mayBeFinal = ({ foundExpired }, day) =>
    this.finalAfter.has(day) || [...this.mayHaveDropped, ...foundExpired].some((test) => test(day));

  private storedOn = (day) => this.stored.get(day) ?? NO_ROWS;

  async check(step) {
    const came = this.site.committed.slice(this.commitsSeen);
    this.commitsSeen += came.length;
    const now = await this.site.storedRows();
    const before = [...this.stored.values()].flatMap((rows) => [...rows.keys()]);
    const gone = [...new Set([...before, ...came])].filter((n) => !now.has(n));
    const dropped = step.isWalles ? gone : [];
    const wasFinal = new Map(this.finalAfter);
    for (const day of dropped.map(this.dayOf)) {
      if (this.restoredDays.delete(day) || !wasFinal.has(day)) this.finalAfter.set(day, this.site.sent.size);
    }
    if (step.restored) this.restoredDays.add(step.restored);
    this.counts.dropped += dropped.length;
    if (step.mayDrop) this.mayHaveDropped.push(step.mayDrop);

    const seen = { came, before, now, gone, dropped, wasFinal };
    for (const account of this.accounts.values()) await this.checkAccount(account, step, seen);
    for (const n of [...now.keys(), ...gone]) this.known.add(n);
    this.stored = new Map();
    for (const [n, value] of now) {
      this.stored.set(this.dayOf(n), (this.stored.get(this.dayOf(n)) ?? new Map()).set(n, value));
    }
  }

  private async checkAccount(account, step, { came, before, now, gone, dropped, wasFinal }) {
    const figures = await this.trueFigures(account);
    if (!account.isSet)
      for (const day of dropped.map(this.dayOf)) if (!wasFinal.has(day)) account.droppedMeanwhile.add(day);
    if (step.restored && (!account.figures.get(step.restored)?.size || account.droppedMeanwhile.has(step.restored)))
      account.reopened.add(step.restored);
    account.noteTurnover(came, step.isWalles ? [] : gone.map(this.dayOf), this.dayOf);
    for (const [day, most] of account.most) if (this.storedOn(day).size < most) account.short.add(day);
    if (step.erased !== undefined) this.allowErasure(account, step.erased, figures, gone);
    const days = new Set([...account.figures.keys(), ...figures.keys(), ...this.stored.keys()]);
    for (const day of days) this.checkDay(account, day, figures.get(day) ?? NO_ROWS, step, wasFinal.has(day));
    const isLeftOut = (n) => !figures.get(this.dayOf(n))?.has(n) && !account.has(this.dayOf(n), n);
    this.noteMissable(account, [...now.keys(), ...gone].filter(isLeftOut));
    const isAccepted = step.accepts?.[account.name] ?? never;
    for (const n of account.owed) if (!isLeftOut(n) || isAccepted(this.dayOf(n))) account.owed.delete(n);
    if (account.isSet) {
      this.noteOwed(account, dropped.filter(isLeftOut), step.isRun ? before.filter(isLeftOut) : [], wasFinal);
      await this.checkMissed(account);
    }
    if (account.isSet && step.isRun) await this.checkKept(account, came);
    for (const n of dropped) account.reopened.delete(this.dayOf(n));
    this.record(account, figures, isAccepted);
  }

  /** A figure has only rows of its own day, which has closed, and each of them once. */
  private async trueFigures({ name }) {
    const figures = new Map();
    for (const [day, entries] of await this.site.figures(name)) {
      figures.set(day, new Map(entries));
      expect(figures.get(day).size, `${name} has rows of ${day} twice`).toBe(entries.length);
      const strangers = entries.filter(([n]) => this.dayOf(n) !== day || day >= this.site.today);
      expect(strangers, `rows that ${name} cannot have on ${day}`).toEqual([]);
    }
    return figures;
  }

  private allowErasure(account, device, figures, gone) {
    for (const [day, rows] of account.figures) {
      if (rows.size === 0) continue;
      const inFigure = [...rows.keys()].filter((n) => this.deviceOf(n) === device);
      const deleted = gone.filter((n) => this.dayOf(n) === day);
      account.least.set(day, account.least.get(day) - new Set([...inFigure, ...deleted]).size);
      if (!account.isSet) continue;
      account.most.set(day, account.most.get(day) - deleted.filter((n) => rows.has(n)).length);
      if (account.name !== 'tally') continue;
      for (const n of inFigure) rows.delete(n);
      expect(figures.get(day) ?? NO_ROWS, `tally on ${day} after the erasure`).toEqual(rows);
    }
  }

  private checkDay(account, day, figure, { computes, accepts }, wasFinal) {
    const where = `${account.name} on ${day}`;
    const isAccepted = (accepts?.[account.name] ?? never)(day);
    const isComputed = account.isSet && (computes?.[account.name] ?? never)(day) && day < this.site.today;
    if (!isAccepted) expect(figure.size, `${where} fell`).toBeGreaterThanOrEqual(account.least.get(day) ?? 0);
    if (wasFinal && !isAccepted && !account.reopened.has(day)) this.checkFinal(account, day, figure, where);
    if (!isComputed || this.mayBeFinal(account, day)) return;
    if (account.short.has(day) && !isAccepted) return void this.counts.kept++;

    // The writer may have added rows since, which the figure need not have yet.
    const rows = this.storedOn(day);
    expect(new Map([...figure].filter(([n]) => this.known.has(n))), `${where} is stale`).toEqual(rows);
    this.counts[figure.size < (account.least.get(day) ?? 0) ? 'accepted' : 'current']++;
  }

  /** A late row never replaces a day that walle has dropped, and never passes for it. */
  private checkFinal(account, day, figure, where) {
    const old = account.figures.get(day) ?? NO_ROWS;
    if (old.size > 0) expect(figure, `${where} was final`).toEqual(old);
    const late = [...figure.keys()].filter((n) => n > this.finalAfter.get(day));
    if (old.size === 0 && late.length > 0) expect(late.length, `${where} is only late rows`).toBeLessThan(figure.size);
  }

  private noteMissable(account, leftOut) {
    for (const n of leftOut) {
      if (this.mayBeFinal(account, this.dayOf(n)) || account.short.has(this.dayOf(n))) account.missable.add(n);
    }
  }

  /** Of the rows that are in no figure: those that walle has `dropped`, and those that a run has `seen`. */
  private noteOwed(account, dropped, seen, wasFinal) {
    const isTooLate = (n) => n > (wasFinal.get(this.dayOf(n)) ?? account.keptAfter.get(this.dayOf(n)) ?? Infinity);
    const wasWhole = (n) => !wasFinal.has(this.dayOf(n)) && !account.short.has(this.dayOf(n));
    for (const n of [...dropped.filter(wasWhole), ...[...dropped, ...seen].filter(isTooLate)]) {
      if (!account.hidden.has(n) && !account.reopened.has(this.dayOf(n))) account.owed.add(n);
    }
  }

  /** A run finds each day that has lost rows, and the view shows it. */
  private async checkKept(account, came) {
    account.noteLook(came);
    const raced = this.site.committed.slice(this.commitsSeen - came.length).map(this.dayOf);
    const kept = [...account.least.keys()].filter(
      (day) =>
        this.storedOn(day).size < account.least.get(day) && !raced.includes(day) && !this.mayBeFinal(account, day),
    );
    for (const day of kept) if (!account.keptAfter.has(day)) account.keptAfter.set(day, this.site.sent.size);
    const shown = await this.site.keptDays(account.name);
    expect(shown, `kept_days of ${account.name}`).toEqual(expect.arrayContaining(kept));
    expect(
      shown.filter((day) => !account.short.has(day)),
      `whole days that ${account.name} keeps`,
    ).toEqual([]);
  }

  private async checkMissed({ name, owed, missable }) {
    const missed = await this.site.db.value('SELECT missed_rows::bigint FROM walle_summaries WHERE name = $1', [name]);
    expect(missed, `missed_rows of ${name}, which lacks ${[...owed]}`).toBeGreaterThanOrEqual(owed.size);
    expect(missed, `missed_rows of ${name}, which lacks at most ${[...missable]}`).toBeLessThanOrEqual(missable.size);
    this.counts.missed = Math.max(this.counts.missed, owed.size);
  }

  private record(account, figures, isAccepted) {
    for (const day of new Set([...account.figures.keys(), ...figures.keys()])) {
      const rows = figures.get(day) ?? NO_ROWS;
      if (isDeepStrictEqual(rows, account.figures.get(day) ?? NO_ROWS) && !isAccepted(day)) continue;
      account.short.delete(day);
      account.keptAfter.delete(day);
      account.least.set(day, rows.size);
      account.most.set(day, rows.size);
    }
    account.figures = figures;
  }
}

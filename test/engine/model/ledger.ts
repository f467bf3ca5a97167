/** Where each row should be and what it should hold, worked out without the engine. */
export class Ledger {
  table = 'points';
  column = 'reading';
  /** Each has an id, a day, a device, a value and a place: 'live', 'detached', 'packed' or 'archived'. */
  rows = [];
  held = new Set();
  /** The added columns whose default every row has. */
  defaults = {};
  formerColumns = [];
  /** A restore follows a renamed column, but not in another database, nor for a day that was detached before. */
  mustNameColumns = false;

  constructor(
    public db,
    public dir,
  ) {}

  at(place, day?) {
    return this.rows.filter((row) => row.place === place && (!day || row.day === day));
  }

  forget(device) {
    this.rows = this.rows.filter((row) => row.device !== device || row.place === 'archived');
  }

  move(from, to, day?) {
    for (const row of this.at(from, day)) row.place = to;
  }
}

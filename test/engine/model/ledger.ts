/** Where each row should be and what it should hold, worked out without the engine. */
export class Ledger {
  table = 'points';
  column = 'reading';
  /** Each has an id, a day, a device, a value and a place: 'live', 'detached', 'packed' or 'archived'. */
  rows = [];
  /** Deleted rows that a backup still has. A restore brings them back, unless a later archive has replaced it. */
  onlyInBackup = [];
  held = new Set();
  /** A day stays packed when its last row is erased. */
  packedDays = new Set();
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

  delete(rows) {
    this.rows = this.rows.filter((row) => !rows.includes(row));
    this.onlyInBackup.push(...rows.filter((row) => 'backedUp' in row).map((row) => ({ ...row, value: row.backedUp })));
  }

  forget(device) {
    this.delete(this.rows.filter((row) => row.device === device && row.place !== 'archived'));
  }

  backUp(day) {
    this.onlyInBackup = this.onlyInBackup.filter((row) => row.day !== day);
    for (const row of this.rows) if (row.day === day && row.place !== 'archived') row.backedUp = row.value;
  }

  restore(day) {
    this.rows.push(...this.onlyInBackup.filter((row) => row.day === day).map((row) => ({ ...row, place: 'archived' })));
    this.onlyInBackup = this.onlyInBackup.filter((row) => row.day !== day);
    for (const row of this.at('archived', day)) row.backedUp = row.value;
    this.move('archived', 'live', day);
  }

  move(from, to, day?) {
    const isMoving = (row) => row.place === from && (!day || row.day === day);
    for (const row of [...this.rows, ...this.onlyInBackup].filter(isMoving)) {
      row.place = to;
      if (to === 'packed') this.packedDays.add(row.day);
    }
    if (from === 'packed') this.packedDays.delete(day);
    this.onlyInBackup = this.onlyInBackup.filter((row) => row.place !== 'archived');
  }
}

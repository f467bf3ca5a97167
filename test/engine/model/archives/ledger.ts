/** Takes one of each of `taken` out of `rows`. Rows are compared by what the table shows of them. */
function without(rows, taken, likeness) {
  const rest = [...rows];
  for (const row of taken) {
    const at = rest.findIndex((each) => likeness(each) === likeness(row));
    if (at >= 0) rest.splice(at, 1);
  }
  return rest;
}

export const dayOf = ({ at }) => new Date(at).toISOString().slice(0, 10);
export const imageOf = ({ id, at, device, value }) => `${id} ${at} ${device} ${value}`;

/**
 * What a DBA expects of archives, with no thought of tables, files or ids. A row is `live`, `detached` or `packed`.
 * What the files hold has one of those places too while its rows are in the database, and is `away` otherwise.
 */
export class Ledger {
  rows = [];
  filed = [];
  moves = 0;

  constructor(private hasKey) {}

  add(row) {
    this.rows.push({ ...row, place: 'live' });
  }

  /** Rows leave one place for another, and their copies with them. */
  move(test, from, to) {
    const moved = [...this.rows, ...this.filed].filter((row) => row.place === from && test(row));
    this.moves++;
    for (const row of moved) Object.assign(row, { place: to, move: this.moves });
    this.rows = this.rows.filter(({ place }) => place !== 'away');
  }

  /** The files now have the rows as they are, in place of what they had of them. */
  copy(test) {
    this.filed = [
      ...this.filed.filter((row) => row.place === 'away' || !test(row)),
      ...this.rows.filter(test).map((row) => ({ ...row })),
    ];
  }

  /** What was away is added, and so is what the table lacks of a copy. Rows that were detached with a copy give way. */
  restore(day) {
    const ofDay = (place) => (row) => dayOf(row) === day && row.place === place;
    const moves = this.filed.filter(ofDay('detached')).map(({ move }) => move);
    this.move((row) => dayOf(row) === day && moves.includes(row.move), 'detached', 'away');
    const likeness = this.hasKey ? ({ id, at }) => `${id} ${at}` : imageOf;
    const missing = without(this.filed.filter(ofDay('live')), this.rows.filter(ofDay('live')), likeness);
    for (const row of [...missing, ...this.filed.filter(ofDay('away'))]) this.add(row);
    this.move((row) => dayOf(row) === day, 'away', 'live');
  }
}

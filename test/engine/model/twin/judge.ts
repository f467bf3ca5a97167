import { isDeepStrictEqual } from 'node:util';
import { expect } from 'vitest';
import { QUERIES, ask, askTwin, describe } from './queries';

export const isRefusal = (error) => /^(WA...|40001)$/.test(error.code);

/** The rows that `other` has less often. */
function beyond(rows, other) {
  const left = [...other];
  return rows.filter((row) => !left.includes(row) || !left.splice(left.indexOf(row), 1));
}

/** Holds answers against the twin's, and counts those that proved something. */
export class Judge {
  counts = { compared: 0, empty: 0, refused: 0, rows: 0 };
  /** The kinds of query, places of rows and races that rows were compared for. */
  covered = new Set();

  /** `rights` has several answers if a change committed while the query ran. */
  weigh(label, { rows, error }, rights, covers) {
    if (error) {
      if (!isRefusal(error))
        throw new Error(`${label}: ${error.code} ${error.message}\n${error.where}`, { cause: error });
      this.counts.refused++;
      return;
    }
    if (!rights.some((right) => isDeepStrictEqual(right.toSorted(), rows.toSorted()))) {
      const differences = rights.map((right) => ({
        rowsOfTwin: right.length,
        missing: beyond(right, rows).sort().slice(0, 2),
        extra: beyond(rows, right).sort().slice(0, 2),
      }));
      throw new Error(`${label}: ${rows.length} rows differ from the twin's: ${JSON.stringify(differences, null, 1)}`);
    }
    this.counts[rows.length > 0 ? 'compared' : 'empty']++;
    this.counts.rows += rows.length;
    if (rows.length > 0) for (const each of covers) this.covered.add(each);
  }

  /** With nothing under way and no question open, walle has no cause to refuse. */
  async compare(query, { mayRefuse = false } = {}) {
    const { pair, kind, range } = query;
    const isWhole = [range.from, range.until].every((bound) => bound.startsWith('NULL')) && !range.device;
    const answer = await ask(pair.db, query, pair.history);
    if (answer.error && !mayRefuse) throw new Error(`${describe(query)}: ${answer.error.code} ${answer.error.message}`);
    this.weigh(describe(query), answer, [await askTwin(query)], [kind, ...(isWhole ? pair.places : [])]);
  }

  /** An engine that refused everything, or a model that made no rows, would pass otherwise. */
  expectSubstance() {
    const { compared, empty, refused } = this.counts;
    expect(compared / (compared + empty + refused), JSON.stringify(this.counts)).toBeGreaterThan(0.6);
    const wanted = [...Object.keys(QUERIES), 'live', 'stray', 'detached', 'packed', 'late', 'kept plan', 'race'];
    expect(wanted.filter((each) => !this.covered.has(each))).toEqual([]);
  }
}

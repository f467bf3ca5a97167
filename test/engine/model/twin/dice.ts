import { createHash } from 'node:crypto';

/** Seeded draws. */
export class Dice {
  private throws = 0;
  private decks = new Map();

  constructor(private seed) {}

  below(limit) {
    return createHash('sha256').update(`${this.seed} ${this.throws++}`).digest().readUInt32BE() % limit;
  }

  oneIn = (times) => this.below(times) === 0;
  pick = (choices) => choices[this.below(choices.length)];

  shuffle(items) {
    const left = [...items];
    return items.map(() => left.splice(this.below(left.length), 1)[0]);
  }

  /** A key of `choices`. None comes again before all have come. */
  deal(choices) {
    if (!this.decks.get(choices)?.length) this.decks.set(choices, this.shuffle(Object.keys(choices)));
    return this.decks.get(choices).pop();
  }

  /** For draws whose number depends on timing, so that they do not shift the later ones. */
  fork = () => new Dice(this.below(2 ** 32));
}

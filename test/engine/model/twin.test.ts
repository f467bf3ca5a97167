// @module-tag slow
// A plain table gets the same writes and migrations as a managed one. Any query over history must equal the same query
// over that twin, or raise an error of walle's own or 40001.
import { test } from 'vitest';
import { Dice } from './twin/dice';
import { Judge } from './twin/judge';
import { KeptPlan } from './twin/kept-plans';
import { Pair } from './twin/pair';
import { Races } from './twin/races';
import { STEPS, takeStep } from './twin/steps';
import { TABLES, WIDTHS } from './twin/tables';

const SEED = Number(process.env.WALLE_SEED ?? 20260310);
const ROUNDS = process.env.WALLE_SOAK ? 5 : 1;

/** Puts rows in every place. */
const OPENING = ['fill', 'detach', 'packExpired', 'detach', 'late', 'resend', 'askEveryWay'];
const RACES = ['pack', 'unpack', 'rescue'];
const OTHERS = Object.keys(STEPS).filter((kind) => !['fill', 'askEveryWay', ...RACES].includes(kind));

// A round has each table and each width once, and four rounds have every table at every width. The many columns of
// points make its month slow to pack, so that does not come first.
const shuffled = new Dice(SEED).shuffle(WIDTHS);
const widths = shuffled[0] === '1 month' ? shuffled.toReversed() : shuffled;
const histories = Array.from({ length: ROUNDS }).flatMap((_, round) =>
  Object.keys(TABLES).map((table, at) => [table, widths[(round + at) % widths.length], SEED, round]),
);

test.each(histories)(
  'history equals a plain twin: %s, width %s, seed %i, round %i',
  async (table, width, seed, round) => {
    const dice = new Dice(`${seed} ${round} ${table}`);
    const pair = await Pair.create(TABLES[table], width);
    const judge = new Judge();
    const model = { pair, judge, races: await Races.prepare(pair, judge), keptPlans: await KeptPlan.ofEachKind(pair) };
    const drawn = dice.shuffle([...RACES, 'maintain', ...dice.shuffle(OTHERS).slice(0, 9)]);
    for (const kind of [...OPENING, ...drawn]) {
      pair.trail.push(`-- ${kind}`);
      await takeStep(model, kind, dice).catch((cause) => {
        throw new Error(`After\n${pair.trail.join(';\n')}`, { cause });
      });
    }
    console.log(`${table}, ${width}: ${JSON.stringify({ ...judge.counts, stops: model.races.stops })}`);
    judge.expectSubstance();
  },
  300_000,
);

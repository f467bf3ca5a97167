import { DAY, NOW, ms } from '../../../support/database';
import { isRefusal } from './judge';
import { MIGRATIONS, answerQuestions, migrationSql } from './migrations';
import { QUERIES, drawQuery, everything } from './queries';
import { WRITES, deleteSql, resendSql } from './writes';

const isWide = (pair) => /week|month/.test(pair.width);
const pastDays = (pair) => pair.days.filter((day) => ms(day) + DAY < ms(NOW));

const undisturbed = ({ pair }, kind, sql) =>
  pair.run(sql).catch((error) => {
    if (!isRefusal(error) || error.code === 'WA004') throw error;
    pair.trail.push(`-- refused: ${error.message}`);
  });
const atSteps = ({ races }, kind, sql, dice) => races.atSteps(kind, sql, dice);
const behindCursor = ({ races }, kind, sql, dice) => races.behindCursor(sql, dice);

/** A run with a retention that every past day has outlived. */
async function expire(model, mode, dice, way = undisturbed) {
  const { pair } = model;
  await pair.run(pair.call('set_retention', 1, `'${mode}'`));
  await way(model, 'pack', pair.maintenance, dice);
  await pair.run(pair.call('disable_retention'));
}

/** Each moves rows in a given way. They first see to it that there are rows to move. */
const MOVES = {
  async pack(model, dice, way) {
    const { pair } = model;
    const day = dice.pick(pastDays(pair));
    await pair.run(pair.call('release_partition', `'${day}'`));
    await pair.run(WRITES.insert(pair, dice, day));
    if (isWide(pair) || dice.oneIn(3)) return expire(model, 'pack', dice, way);
    await pair.run(pair.call('create_partition', `'${day}'`));
    await way(model, 'pack', pair.call('pack_partition', `'${day}'`), dice);
  },
  async unpack(model, dice, way) {
    const { pair } = model;
    if ((await pair.packedDays()).length === 0) await MOVES.pack(model, dice, undisturbed);
    const [day] = dice.shuffle(await pair.packedDays());
    if (day) await way(model, 'unpack', pair.call('unpack_partition', `'${day}'`), dice);
  },
  /** Of a day in a month that has no rows yet. A past month would be slow to pack. */
  async rescue(model, dice, way) {
    const { pair } = model;
    const day = pair.addDay(pair.width !== '1 month' && dice.oneIn(2) ? -32 : 32);
    await pair.run(WRITES.insert(pair, dice, day));
    await way(model, 'rescue', pair.call('create_partition', `'${day}'`), dice);
  },
};

const migrate = (kind) => async (model, dice) => model.pair.run(await migrationSql(model.pair, dice, kind));

/** What happens to the two tables. Each gets the model, and dice of its own. */
export const STEPS = {
  /** The first day and that in March have no partition, so their rows are strays. */
  async fill({ pair }, dice) {
    for (const day of ['2026-02-26', '2026-02-27']) await pair.run(pair.call('create_partition', `'${day}'`));
    for (const day of pair.days) await pair.run(WRITES.insert(pair, dice, day));
  },
  write: ({ pair }, dice) => pair.run(WRITES[dice.deal(WRITES)](pair, dice)),
  async late({ pair }, dice) {
    for (const day of dice.shuffle(await pair.packedDays()).slice(0, 2)) await pair.run(WRITES.insert(pair, dice, day));
  },
  resend: ({ pair }) => pair.table.hasUniqueKey && pair.run(resendSql(pair)),
  async erase({ pair }, dice) {
    const device = pair.deviceOf(dice.pick(pair.table.devices.filter((each) => each !== 'NULL')));
    await pair.run(`${pair.call('erase_device', device)}; DELETE FROM twin WHERE ${pair.table.device} = ${device}`);
  },
  async maintain({ pair, keptPlans }) {
    await pair.run(pair.maintenance);
    for (const column of pair.columns) column.isFresh = column.isSwapped = false;
    for (const plan of keptPlans) plan.forgetMeanings();
  },
  /** With an earlier day, so that there is something to detach even if all others are packed. */
  async detach(model, dice) {
    await model.pair.run(WRITES.insert(model.pair, dice, model.pair.addDay(-1)));
    await expire(model, 'detach', dice);
  },
  async askEveryWay({ pair, judge }, dice) {
    for (const kind of Object.keys(QUERIES))
      await judge.compare({ ...drawQuery(pair, dice, { kind }), range: everything(pair).range });
  },
  packExpired: (model, dice) => expire(model, 'pack', dice),
  /** Old rows without a device stay, so the twin cannot have this constraint. */
  async requireDevice({ pair, judge }, dice) {
    const { name, device, devices } = pair.table;
    if (!devices.includes('NULL')) return;
    await pair.run(`${deleteSql(pair, `${device} IS NULL`)}; ALTER TABLE ${name} ALTER ${device} SET NOT NULL`);
    for (const query of [everything(pair), drawQuery(pair, dice, { kind: 'filtered' })]) await judge.compare(query);
    await pair.run(`ALTER TABLE ${name} ALTER ${device} DROP NOT NULL`);
  },
  moveBehindCursor: (model, dice) => MOVES[dice.deal(MOVES)](model, dice, behindCursor),
  ...Object.fromEntries(Object.keys(MOVES).map((kind) => [kind, (model, dice) => MOVES[kind](model, dice, atSteps)])),
  ...Object.fromEntries(Object.keys(MIGRATIONS).map((kind) => [kind, migrate(kind)])),
};

/** Takes a step, and compares before and after walle's questions are answered. */
export async function takeStep(model, kind, dice) {
  const { pair, judge, keptPlans } = model;
  const { migrations } = pair;
  const own = dice.fork();
  await STEPS[kind](model, own);
  await pair.findPlaces();
  const isMigrated = pair.migrations > migrations;
  if (isMigrated) {
    for (const plan of keptPlans) await plan.compare(judge, own);
    await judge.compare(drawQuery(pair, own), { mayRefuse: true });
  }
  // Until a run has seen a new column, the rows that show its first value may leave.
  await answerQuestions(pair);
  await judge.compare(everything(pair));
  await judge.compare(drawQuery(pair, dice));
  for (const plan of kind === 'fill' ? keptPlans : [dice.pick(keptPlans)]) await plan.compare(judge, own);
}

import { complaints } from '../../../support/changes';
import { TYPES } from './tables';

function retyping(column, type, using?) {
  const { name } = column;
  Object.assign(column, { type, answer: using ?? name });
  return [`ALTER ${name} DROP DEFAULT, ALTER ${name} TYPE ${type} ${using ? `USING ${using}` : ''}`];
}

/** One answer could not serve both the rows that have a column and those that left before it came. */
const settled = (pair) => pair.columns.filter(({ isFresh }) => !isFresh);

/** Each notes its change in the pair, and returns the clauses of its ALTER TABLEs, or nothing if no column suits it. */
export const MIGRATIONS = {
  rename(pair, dice) {
    const column = dice.pick(pair.columns);
    const { name } = column;
    column.name = `renamed${pair.namesMade++}`;
    return [`RENAME ${name} TO ${column.name}`];
  },
  swap(pair, dice) {
    const [one, other] = dice.shuffle(pair.columns);
    [one.name, other.name] = [other.name, one.name];
    one.isSwapped = other.isSwapped = true;
    return [`RENAME ${one.name} TO spare`, `RENAME ${other.name} TO ${one.name}`, `RENAME spare TO ${other.name}`];
  },
  add(pair, dice) {
    const type = dice.pick(Object.keys(TYPES));
    const column = {
      name: `added${pair.namesMade++}`,
      type,
      isFresh: true,
      given: `(${TYPES[type].constant})::${type}`,
    };
    pair.columns.push(column);
    return [`ADD ${column.name} ${type} DEFAULT ${column.given}`];
  },
  /** Not one whose name another has just taken, which walle takes for a replacement. */
  drop(pair, dice) {
    const [column] = dice.shuffle(pair.columns.filter(({ isSwapped }) => !isSwapped));
    if (!column || pair.columns.length <= 4) return;
    pair.columns.splice(pair.columns.indexOf(column), 1);
    return [`DROP ${column.name}`];
  },
  widen(pair, dice) {
    const [column] = dice.shuffle(settled(pair).filter(({ type }) => TYPES[type].wider));
    return column && retyping(column, TYPES[column.type].wider);
  },
  /** Never to the same type or a wider one, as walle cannot see such a USING. */
  retype(pair, dice) {
    const [column] = dice.shuffle(settled(pair));
    if (!column) return;
    return TYPES[column.type].isNumber
      ? retyping(column, 'text', `'v' || ${column.name} * 2`)
      : retyping(column, 'integer', `length(${column.name}::text)`);
  },
  async require(pair, dice) {
    for (const column of dice.shuffle(pair.columns.filter(({ isRequired }) => !isRequired))) {
      if ((await pair.db.count(`twin WHERE ${column.name} IS NULL`)) > 0) continue;
      column.isRequired = true;
      return [`ALTER ${column.name} SET NOT NULL`];
    }
  },
};

/** One transaction for both tables. While it waits for the managed one, the twin can still be read. */
export async function migrationSql(pair, dice, kind) {
  const clauses = (await MIGRATIONS[kind](pair, dice)) ?? MIGRATIONS.add(pair, dice);
  pair.migrations++;
  return [pair.table.name, 'twin'].flatMap((name) => clauses.map((each) => `ALTER TABLE ${name} ${each}`)).join('; ');
}

/** Answers what health asks and no more, so a question that walle fails to ask shows as a wrong value. */
export async function answerQuestions(pair) {
  if (!pair.columns.some(({ answer }) => answer) && !pair.columns.some(({ isFresh }) => isFresh)) return;
  const asked = await complaints(pair.db, ['fail']);
  for (const column of pair.columns) {
    const answer = column.answer ?? (column.isFresh && column.given);
    if (answer && new RegExp(`\\b${column.name}\\b`).test(asked))
      await pair.run(pair.call('set_packed_column', `'${column.name}'`, `$$${answer}$$`));
    delete column.answer;
  }
}

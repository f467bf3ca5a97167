import { isDeepStrictEqual } from 'node:util';
import { drawRange } from './queries';

/** What PostgreSQL says when a plan's column is gone or has another type. */
const CHANGED_COLUMN = ['0A000', '42703', '42804'];
const PARAMETERS = { from: '$1', until: '$2', device: '$3' };
const AS_SENT = { getTypeParser: () => String };

const prepare = (mode) => ({
  make: (select, types) => `SET plan_cache_mode = ${mode}; DEALLOCATE ALL; PREPARE kept (${types}) AS ${select}`,
  call: 'EXECUTE kept',
});

const KINDS = {
  'generic plan': prepare('force_generic_plan'),
  'custom plan': prepare('force_custom_plan'),
  'PL/pgSQL function': {
    make: (select, types) => `SET plan_cache_mode = force_generic_plan;
      CREATE OR REPLACE FUNCTION pg_temp.kept(${types}) RETURNS TABLE (bigint_ bigint, text_ text, other_ text)
      LANGUAGE plpgsql AS $$ BEGIN RETURN QUERY ${select}; END $$`,
    call: 'SELECT * FROM pg_temp.kept',
    cast: '::text',
  },
};

const texts = async (session, text) =>
  (await session.client.query({ text, rowMode: 'array', types: AS_SENT })).rows
    .map((row) => JSON.stringify(row))
    .sort();

/**
 * A statement that lives through the steps, in a session of its own. Until the next run its names may mean the columns
 * that had them before, and a dropped one is NULL. It may fail on a changed column,
 * and is then made again.
 */
export class KeptPlan {
  constructor(
    public pair,
    public session,
    public kind,
  ) {}

  static async ofEachKind(pair) {
    return Promise.all(Object.keys(KINDS).map(async (kind) => new KeptPlan(pair, await pair.db.another(), kind)));
  }

  async make(dice) {
    const { pair } = this;
    const { make, cast = '' } = KINDS[this.kind];
    this.names = dice.shuffle(pair.columns.map(({ name }) => name)).slice(0, 2);
    this.meanings = [];
    this.migrations = pair.migrations;
    const select = `SELECT n, ${this.names.map((name) => name + cast)} FROM ${pair.history(PARAMETERS)}`;
    await pair.run(make(select, `bigint, bigint, ${pair.table.deviceType}`), this.session);
  }

  /** After a run, only the present meaning is right. */
  forgetMeanings() {
    this.meanings = [];
    this.noteMeaning();
  }

  noteMeaning() {
    const meaning = this.names.map((name) => this.pair.columns.find((column) => column.name === name));
    if (meaning.every(Boolean) && !isDeepStrictEqual(meaning, this.meanings.at(-1))) this.meanings.push(meaning);
  }

  async compare(judge, dice) {
    const { pair } = this;
    if (!this.names) await this.make(dice);
    this.noteMeaning();

    const range = drawRange(pair, dice);
    const call = `${KINDS[this.kind].call} (${range.from}, ${range.until}, ${range.device ?? 'NULL'})`;
    const answer = await texts(this.session, call).then(
      (rows) => ({ rows }),
      (error) => ({ error }),
    );
    if (CHANGED_COLUMN.includes(answer.error?.code) && this.migrations < pair.migrations) {
      await this.make(dice);
      return this.compare(judge, dice);
    }
    const rights = [];
    for (const columns of this.meanings) {
      const values = columns.map((column) => (pair.columns.includes(column) ? column.name : 'NULL'));
      rights.push(await texts(pair.db, `SELECT n, ${values} FROM ${pair.twin(range)} AS h`));
    }
    judge.weigh(`kept ${this.kind} of ${this.names}: ${call}`, answer, rights, ['kept plan']);
  }
}

import { setTimeout as sleep } from 'node:timers/promises';

const TRIGGERS = `CREATE SEQUENCE public.gate_step; GRANT ALL ON public.gate_step TO PUBLIC;
  CREATE FUNCTION public.pass_gate() RETURNS void LANGUAGE plpgsql SET lock_timeout = 0 AS $$
  DECLARE step integer := nextval('public.gate_step');
  BEGIN PERFORM pg_advisory_lock(4242, step); PERFORM pg_advisory_unlock(4242, step); END $$;
  CREATE FUNCTION public.gate() RETURNS event_trigger LANGUAGE plpgsql AS $$
  BEGIN PERFORM public.pass_gate() WHERE current_setting('twin.is_gated', true) = 'on'; END $$;
  CREATE EVENT TRIGGER gate ON ddl_command_end EXECUTE FUNCTION public.gate()`;

/** A session that works while the test goes on. */
export class Actor {
  isBusy = false;

  static async open(db) {
    const session = await db.another();
    return Object.assign(new Actor(), { db, session, pid: await session.value('SELECT pg_backend_pid()') });
  }

  /** `ended` gives the result, or `{ error }`. */
  start(work) {
    this.isBusy = true;
    this.ended = work(this.session)
      .catch((error) => ({ error }))
      .finally(() => (this.isBusy = false));
    return this;
  }

  /** Returns once it has ended, or `condition` holds for its row of pg_stat_activity. walle also waits by sleeping. */
  async reach(condition = `pg_blocking_pids(pid) <> '{}' OR wait_event = 'PgSleep'`) {
    while (this.isBusy && (await this.db.count(`pg_stat_activity WHERE pid = ${this.pid} AND (${condition})`)) === 0)
      await Promise.race([this.ended, sleep(5)]);
  }
}

/** Stops one session after each of its DDL statements, which are the steps of a pack, an unpack or a rescue. */
export class Gate {
  static async install(db) {
    await db.sudo(TRIGGERS);
    const [keeper, worker] = await Promise.all([Actor.open(db), Actor.open(db)]);
    await worker.session.run(`SET twin.is_gated = on`);
    return Object.assign(new Gate(), { keeper, worker });
  }

  /** Starts `sql`, and yields each of these steps, in rising order, while it stands there. */
  async *stopsOf(sql, steps) {
    const { keeper, worker } = this;
    await keeper.session.run(`SELECT setval('gate_step', 1, false);
      SELECT pg_advisory_lock(4242, step) FROM unnest('{${steps}}'::integer[]) AS step`);
    worker.start((session) => session.run(sql));
    try {
      for (const step of steps) {
        await worker.reach(`${keeper.pid} = ANY (pg_blocking_pids(pid))`);
        if (!worker.isBusy) return;
        yield step;
        await keeper.session.run(`SELECT pg_advisory_unlock(4242, ${step})`);
      }
    } finally {
      await keeper.session.run('SELECT pg_advisory_unlock_all()');
    }
  }

  /** How many steps the last work has taken. */
  stepsTaken = () => this.keeper.session.value('SELECT last_value FROM gate_step');
}

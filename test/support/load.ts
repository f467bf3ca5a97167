import { setTimeout as sleep } from 'node:timers/promises';

/** Repeats each task on a connection of its own until `stop`, which returns the errors they met. */
export async function keepRunning(db, ...tasks) {
  const sessions = await Promise.all(tasks.map(() => db.asApplication()));
  const errors = [];
  const rounds = tasks.map(() => 0);
  let running = true;
  const loops = tasks.map(async (task, at) => {
    while (running) {
      await task(sessions[at], rounds[at]++).catch((error) => errors.push(error.message));
      await sleep(2);
    }
  });
  const round = async () => {
    const seen = [...rounds];
    while (rounds.some((count, at) => count < seen[at] + 3)) await sleep(5);
  };
  await round();
  return {
    async stop() {
      await round();
      running = false;
      await Promise.all(loops);
      return errors;
    },
  };
}

/** Runs `work`, and returns every lock that anyone in this database was seen queueing for meanwhile. */
export async function queuedDuring(db, work) {
  const queued = new Set();
  const watcher = await keepRunning(db, async (session) => {
    const waits = await session.column(`SELECT mode || ' on ' || relation::regclass FROM pg_locks
      WHERE NOT granted AND database = (SELECT oid FROM pg_database WHERE datname = current_database())`);
    for (const wait of waits) queued.add(wait);
  });
  await work();
  return [...queued, ...(await watcher.stop())];
}

/** On a busy machine a step may give way even to short transactions; the next run then does it. */
export async function maintainUntil(db, isDone) {
  for (let run = 0; run < 20 && !(await isDone()); run++) await db.maintain();
}

/** Makes DDL on matching objects call `action`, a PL/pgSQL statement. */
export function onDdl(db, tag, identity, action) {
  return db.sudo(`
    CREATE OR REPLACE FUNCTION public.on_ddl() RETURNS event_trigger LANGUAGE plpgsql AS $$ BEGIN
      IF EXISTS (SELECT FROM pg_event_trigger_ddl_commands() WHERE command_tag = '${tag}' AND object_identity ~ '${identity}')
      THEN ${action}; END IF;
    END $$;
    DROP EVENT TRIGGER IF EXISTS on_ddl;
    CREATE EVENT TRIGGER on_ddl ON ddl_command_end EXECUTE FUNCTION public.on_ddl()`);
}

/** Stops maintenance at that DDL until `resume` is called. */
export async function pauseAtDdl(db, tag, identity) {
  await onDdl(db, tag, identity, `SET LOCAL lock_timeout = 0; PERFORM pg_advisory_xact_lock(42)`);
  const { pid, release } = await db.hold('SELECT pg_advisory_xact_lock(42)');
  const reached = async () => {
    for (;;) {
      const [waiter] = await db.column(
        `SELECT pid FROM pg_locks WHERE NOT granted AND $1 = ANY (pg_blocking_pids(pid))`,
        [pid],
      );
      if (waiter) return waiter;
      await sleep(10);
    }
  };
  return { reached, resume: release };
}

import { setTimeout as sleep } from 'node:timers/promises';
import { PROBE_NAME, Traffic } from '../../dev/loads';
import { withConnection } from '../../src/db/connect';
import { queryRows } from '../../src/db/query';

/**
 * The probe's lock wait, if it has one, and the load's transactions that maintenance ($2) is queued behind. pg_locks
 * reads fast-path locks before the others, so one of those may be from before the wait. A transaction that is
 * ending shows as number 0 until it lets go of its locks, and is no new one.
 */
const PROBE_WAIT = `
  WITH locks AS MATERIALIZED (SELECT * FROM pg_locks)
  SELECT w.virtualtransaction AS transaction, pg_blocking_pids(w.pid) AS blockers,
         (SELECT 1000 * extract(epoch FROM statement_timestamp() - waitstart)::float8 FROM locks WHERE pid = $2 AND NOT granted) AS "queuedMs",
         ARRAY(SELECT DISTINCT h.pid || ' ' || h.virtualtransaction FROM locks h
               JOIN locks m ON m.pid = $2 AND NOT m.granted AND m.relation = h.relation AND m.database = h.database
               WHERE h.granted AND NOT h.fastpath AND h.virtualtransaction NOT LIKE '%/0' AND h.pid = ANY (pg_blocking_pids($2))) AS awaited
  FROM locks w JOIN pg_stat_activity a USING (pid)
  WHERE NOT w.granted AND w.locktype = 'relation' AND a.application_name = $1 AND a.datname = current_database()`;

/**
 * Runs `work` under a load, and returns the traffic with its stalls. A stall is an insert of the probe that was seen
 * waiting for a lock. It says for how long `db` was seen queueing meanwhile, and behind which transactions.
 */
export async function underLoad(db, load, work, clock = () => Date.parse(db.now)) {
  const pid = await db.value('SELECT pg_backend_pid()');
  const stalls = new Map();
  return withConnection(db.connection, async (watcher) => {
    let watching = true;
    const watch = async () => {
      while (watching) {
        const [wait] = await queryRows(watcher, PROBE_WAIT, [PROBE_NAME, pid]);
        if (wait?.blockers.length) {
          const seen = stalls.get(wait.transaction) ?? { queuedMs: 0, awaited: [] };
          stalls.set(wait.transaction, {
            queuedMs: Math.max(seen.queuedMs, wait.queuedMs ?? 0),
            awaited: [...new Set([...seen.awaited, ...wait.awaited])],
          });
        }
        await sleep(10);
      }
    };
    const traffic = await Traffic.start(db.applicationUrl, clock, load);
    const watched = watch();
    try {
      await Promise.race([work(), watched]);
    } finally {
      watching = false;
      await traffic.stop();
      await watched;
    }
    return { errors: traffic.errors, written: traffic.written, stalls: [...stalls.values()] };
  });
}

-- Did the last run leave this step for later by choice, because it can afford to?
CREATE OR REPLACE FUNCTION walle.is_postponed(policy walle.policy, step text) RETURNS boolean
LANGUAGE sql AS $$
  SELECT coalesce((SELECT e.sqlstate = 'WA006' FROM walle.event e
                   WHERE e.table_name = policy.parent::text AND e.step = is_postponed.step AND e.outcome <> 'emptied'
                     AND e.at > (SELECT walle.now()) - interval '26 hours' ORDER BY e.id DESC LIMIT 1), false)
$$;

-- Giving way once is the design, and so is waiting until the work presses. Three runs in a row that met more than
-- max_lock_wait can overcome are how starvation begins, while the reserve still lasts for days.
CREATE OR REPLACE FUNCTION walle.check_lock_blocks(policy walle.policy, existing walle.partition[])
RETURNS walle.finding
LANGUAGE plpgsql AS $$
DECLARE
  streak record;
BEGIN
  WITH events AS (
    SELECT e.*, max(e.id) FILTER (WHERE e.outcome NOT IN ('blocked', 'failed', 'emptied'))
                  OVER (PARTITION BY replace(e.step, 'rescue', 'create'), e.day) AS success
    FROM walle.event e WHERE e.table_name = policy.parent::text AND e.step <> 'prepare'
  )
  SELECT step, count(DISTINCT called_at) AS runs, min(at) AS since, (array_agg(detail ORDER BY id DESC))[1] AS detail,
         max(id) AS last_id,
         count(DISTINCT called_at) FILTER (WHERE sqlstate <> 'WA006') >= 3
           AND (array_agg(sqlstate ORDER BY id DESC))[1] <> 'WA006' AS is_starving
  INTO streak
  FROM events WHERE outcome = 'blocked' AND id > coalesce(success, 0)
  GROUP BY step HAVING count(DISTINCT called_at) >= 3 AND max(at) > walle.now() - interval '1 day'
  ORDER BY is_starving DESC, max(id) DESC LIMIT 1;
  IF NOT FOUND THEN
    RETURN walle.finding_of('ok',
                            'no step is being blocked again and again'
                            || CASE WHEN pg_has_role('pg_read_all_stats', 'USAGE') THEN ''
                                    ELSE '; without pg_read_all_stats, walle learns the age of other roles'' '
                                         'transactions only by watching them' END);
  END IF;
  RETURN walle.finding_of(
    CASE WHEN streak.is_starving THEN 'warn' ELSE 'ok' END,
    format('%s %s in %s runs since %s UTC, with %s days ahead ready; last it %s', streak.step,
           CASE WHEN streak.is_starving THEN 'was blocked' ELSE 'is not yet pressing, and was put off' END, streak.runs,
           to_char(streak.since AT TIME ZONE 'UTC', 'YYYY-MM-DD HH24:MI'),
           greatest(0, walle.days_ready(policy, existing)), streak.detail),
    walle.advice_on_blockers(policy, streak.last_id));
END $$;

-- A transaction is stuck if it was in the way of an earlier run too, and is still open. Only such a one is named.
CREATE OR REPLACE FUNCTION walle.advice_on_blockers(policy walle.policy, event_id bigint) RETURNS text
LANGUAGE sql AS $$
  WITH holders AS (
    SELECT h.key AS id, h.value ->> 'kind' AS kind, h.value ->> 'pid' AS pid,
           EXISTS (SELECT FROM walle.event earlier WHERE earlier.called_at < e.called_at AND earlier.holders ? h.key)
             AND EXISTS (SELECT FROM pg_locks l WHERE l.virtualtransaction = h.key) AS is_stuck
    FROM walle.event e, jsonb_each(e.holders) AS h WHERE e.id = event_id)
  SELECT coalesce(
    string_agg(
      DISTINCT CASE
        WHEN kind = 'a backup' THEN 'Let the backup end, take it on a standby, or keep more days ahead than it lasts.'
        WHEN NOT is_stuck OR kind = 'autovacuum' THEN NULL
        WHEN pid IS NULL
          THEN format('End the prepared transaction with COMMIT PREPARED %s; or ROLLBACK PREPARED %1$s;',
                      walle.prepared_name(id))
        ELSE format('Have that session end its transaction, or as its role: SELECT pg_terminate_backend(%s);', pid) END,
      ' '),
    concat_ws(' ',
              string_agg(DISTINCT CASE kind WHEN 'writers' THEN 'Have writers commit sooner.'
                                            WHEN 'reports'
                                              THEN 'Give reports both ends of a time range, '
                                                'as constants or parameters, or run them on a standby.' END,
                         ' '),
              'To let writers wait for as long as these transactions last:',
              walle.call_hint(policy, 'walle_configure',
                              format('max_lock_wait => %L',
                                     least(walle.max_lock_wait_ms(), greatest(3000, walle.lock_ceiling_ms(policy) * 4))
                                     || ' ms'))))
  FROM holders
$$;

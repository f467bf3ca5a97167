-- The steps of a run. Each does one batch of its work in one transaction, logs it and returns the outcomes. It looks
-- at the catalog afresh, since another run may have come after the survey.

-- Where writers have to wait, they wait once: days are made, rescued and expired under one lock. What this leaves
-- undone is not logged, because the step for that work comes next and says why.
CREATE OR REPLACE FUNCTION walle.all_at_once_step(policy walle.policy, due walle.due, days date[]) RETURNS walle.outcome[]
LANGUAGE plpgsql AS $$
DECLARE
  gaps walle.gap[] := walle.next_gaps(policy,
    ARRAY(SELECT day FROM unnest(days) AS day WHERE day = ANY (due.empty_days || due.rescues)));
  batch walle.partition[] := (walle.choose_batch(policy, walle.expired_on(policy, days))).batch;
  made walle.outcome[];
BEGIN
  made := walle.add_partitions(policy, gaps, due.patience, walle.attach_locks(policy.parent)
    || CASE WHEN batch <> '{}' THEN walle.removal_locks(policy.parent, policy.retention_mode) END);
  made := walle.log(policy.parent, 'create', ARRAY(SELECT o FROM unnest(made) AS o WHERE o.outcome = 'created'));
  IF made = '{}' OR batch = '{}' THEN
    RETURN made;
  END IF;
  RETURN made || walle.log(policy.parent, 'expire', ARRAY(
    SELECT o FROM walle.expire_partitions(policy, batch, due.patience) AS o WHERE NOT walle.is_setback(o.outcome)));
END $$;

CREATE OR REPLACE FUNCTION walle.next_gaps(policy walle.policy, days date[]) RETURNS walle.gap[]
LANGUAGE sql AS $$
  SELECT gaps[:least(walle.days_per_lock(), walle.days_per_transaction(policy))]
  FROM walle.day_gaps(policy, walle.partition_list(policy), days) AS gaps
$$;

CREATE OR REPLACE FUNCTION walle.expired_on(policy walle.policy, days date[]) RETURNS walle.partition[]
LANGUAGE sql AS $$
  SELECT ARRAY(SELECT p FROM unnest(walle.expired_partitions(policy, walle.partition_list(policy))) AS p
               WHERE walle.day_of_bounds(p.bounds, policy.time_zone) = ANY (days))
$$;

CREATE OR REPLACE FUNCTION walle.create_step(policy walle.policy, due walle.due, days date[]) RETURNS walle.outcome[]
LANGUAGE plpgsql AS $$
DECLARE
  gaps walle.gap[] := walle.next_gaps(policy, days);
  outcomes walle.outcome[] := walle.add_partitions(policy, gaps, due.patience);
  unheld walle.outcome[];
BEGIN
  IF due.is_short AND walle.has_outcome(outcomes, 'blocked') THEN
    unheld := walle.add_without_holding_writers(policy, gaps, due.patience);
    outcomes := unheld || ARRAY(SELECT o FROM unnest(outcomes) AS o WHERE o.day NOT IN (SELECT day FROM unnest(unheld)));
  END IF;
  RETURN walle.log(policy.parent, 'create', outcomes);
END $$;

CREATE OR REPLACE FUNCTION walle.rescue_step(policy walle.policy, due walle.due, days date[]) RETURNS walle.outcome[]
LANGUAGE sql AS $$
  SELECT walle.log(policy.parent, 'rescue', walle.add_partitions(policy, walle.next_gaps(policy, days), due.patience))
$$;

-- Without its catch-alls a table fails inserts, so this always presses.
CREATE OR REPLACE FUNCTION walle.catch_all_step(policy walle.policy, due walle.due, days date[]) RETURNS walle.outcome[]
LANGUAGE sql AS $$
  SELECT walle.log(policy.parent, 'catch-all',
    walle.add_partitions(policy, walle.catch_all_gaps(policy, walle.partition_list(policy)), walle.patience_of(policy))
    || walle.dissolve_edges(policy, walle.patience_of(policy)))
$$;

CREATE OR REPLACE FUNCTION walle.index_step(policy walle.policy, due walle.due, days date[]) RETURNS walle.outcome[]
LANGUAGE sql AS $$
  SELECT walle.log(policy.parent, 'index', ARRAY(SELECT o FROM walle.complete_indexes(policy, walle.days_ahead_bounds(policy)) AS o))
$$;

CREATE OR REPLACE FUNCTION walle.expire_step(policy walle.policy, due walle.due, days date[]) RETURNS walle.outcome[]
LANGUAGE sql AS $$
  SELECT walle.log(policy.parent, 'expire', walle.expire_batch(policy, walle.expired_on(policy, days), due.patience))
$$;

CREATE OR REPLACE FUNCTION walle.strays_step(policy walle.policy, due walle.due, days date[]) RETURNS walle.outcome[]
LANGUAGE sql AS $$
  SELECT walle.log(policy.parent, 'expire strays', walle.expire_strays(policy, false))
$$;

-- The parent's statistics serve joins and grouping, so the columns of the newest day's indexes are enough.
CREATE OR REPLACE FUNCTION walle.analyze_step(policy walle.policy, due walle.due, days date[]) RETURNS walle.outcome[]
LANGUAGE plpgsql SET lock_timeout = '3s' AS $$
DECLARE
  newest regclass := (SELECT p.relation FROM walle.partitions(policy) AS p WHERE p.kind = 'range' ORDER BY p.bounds DESC LIMIT 1);
  columns name[] := ARRAY(
    SELECT (walle.key_of(policy.parent)).column_name
    UNION
    SELECT unnest(walle.column_names(i.indrelid, i.indkey::smallint[]))
    FROM pg_index i JOIN pg_class c ON c.oid = i.indexrelid JOIN pg_am am ON am.oid = c.relam AND am.amname = 'btree'
    WHERE i.indrelid = newest);
BEGIN
  PERFORM walle.watch_holders(walle.one_lock(policy.parent, 'SHARE UPDATE EXCLUSIVE'), walle.fixed_patience('1 s'));
  EXECUTE format('LOCK TABLE ONLY %s IN SHARE UPDATE EXCLUSIVE MODE', policy.parent);
  PERFORM walle.execute(format('ANALYZE (SKIP_LOCKED) %s %s (%s)',
    CASE WHEN current_setting('server_version_num')::integer >= 180000 THEN 'ONLY' END, policy.parent, walle.column_list(columns)));
  UPDATE walle.managed m SET analyzed_at = walle.now() WHERE m.id = policy.id;
  RETURN walle.log(policy.parent, 'analyze', ARRAY[walle.outcome_of(NULL, walle.name_of(policy.parent), 'analyzed')]);
END $$;

-- Like outcomes share a line, or one REVOKE on the parent would fill the log.
CREATE OR REPLACE FUNCTION walle.access_step(policy walle.policy, due walle.due, days date[]) RETURNS walle.outcome[]
LANGUAGE plpgsql SET jit = off AS $$
BEGIN
  RETURN walle.log(policy.parent, 'access', ARRAY(
    SELECT ROW(NULL, min(o.partition_name), o.outcome, NULL,
               concat_ws('; ', o.detail, 'likewise on ' || nullif(count(*) - 1, 0) || ' more'), o.sqlstate)::walle.outcome
    FROM (SELECT r.relation, string_agg(r.statements, ' ') AS statements, string_agg(r.privileges || ' from ' || r.grantee, '; ') AS detail
          FROM walle.revocations(policy.parent, walle.tables_with_rows(policy, walle.partition_list(policy))) AS r
          WHERE r.is_ours GROUP BY 1) AS work,
         walle.revoke_excess(policy.parent, work.relation, work.statements, work.detail) AS o
    GROUP BY o.outcome, o.detail, o.sqlstate));
END $$;

CREATE OR REPLACE FUNCTION walle.expire_packed_step(policy walle.policy, due walle.due, days date[]) RETURNS walle.outcome[]
LANGUAGE sql AS $$
  SELECT walle.log(policy.parent, 'expire packed', walle.expire_packed(policy, dry_run => false))
$$;

-- Asked after expiry, which has detached them.
CREATE OR REPLACE FUNCTION walle.days_to_pack(parent regclass) RETURNS date[]
LANGUAGE sql AS $$
  SELECT array_agg(DISTINCT s.day) FROM walle.to_pack(walle.policy_of(parent)) AS s
$$;

-- One day. After half an hour the run ends instead, so that a backlog does not keep the next run from starting.
CREATE OR REPLACE FUNCTION walle.pack_step(policy walle.policy, due walle.due, days date[]) RETURNS walle.outcome[]
LANGUAGE sql AS $$
  SELECT walle.require_may_change(policy.parent);
  SELECT walle.log(policy.parent, 'pack', ARRAY(
    SELECT o FROM (SELECT s FROM walle.to_pack(policy) AS s WHERE s.day = days[1] OFFSET 0) AS sources (source),
                  walle.pack_table(policy.parent, source, is_by_hand => false) AS o
    WHERE statement_timestamp() + interval '30 minutes' > (SELECT clock_timestamp())));
$$;

-- Making partitions: all slow work is done on unattached tables, and the locks are taken only to attach them.
-- PARTITION OF would lock readers out of the parent.

-- The table that has been made for a gap, and is not yet attached.
CREATE TYPE walle.draft AS (kind text, day date, bounds int8range, relation regclass);

-- Says what became of each gap. One that fails costs no other. If the locks are not to be had, the rollback
-- takes the drafts along.
CREATE OR REPLACE FUNCTION walle.add_partitions(
  policy walle.policy, gaps walle.gap[], patience walle.patience, locks walle.lock_request[] DEFAULT NULL
) RETURNS walle.outcome[]
LANGUAGE plpgsql SET lock_timeout = '1s' SET client_min_messages = error AS $$
DECLARE
  gap walle.gap;
  draft walle.draft;
  drafts walle.draft[] := ARRAY[]::walle.draft[];
  outcomes walle.outcome[] := ARRAY[]::walle.outcome[];
BEGIN
  locks := coalesce(locks, walle.attach_locks(policy.parent));
  IF gaps <> '{}' AND NOT patience.is_pressing THEN
    PERFORM walle.look_ahead(locks, patience);
  END IF;
  FOREACH gap IN ARRAY gaps LOOP
    BEGIN
      draft := walle.begin_draft(policy, gap, patience);
      PERFORM walle.finish_draft(policy, draft);
      drafts := drafts || draft;
    EXCEPTION WHEN OTHERS THEN
      outcomes := outcomes || walle.outcome_of_error(gap.day, walle.name_for(policy, gap), SQLSTATE, SQLERRM);
    END;
  END LOOP;
  RETURN outcomes || walle.attach_drafts(policy, drafts, patience, locks);
EXCEPTION WHEN OTHERS THEN
  RETURN ARRAY(SELECT walle.outcome_of_error(g.day, walle.name_for(policy, g), SQLSTATE, SQLERRM) FROM unnest(gaps) AS g);
END $$;

-- An insert that was routed to the default partition fails if its day is attached meanwhile, so writers
-- are held at the parent.
CREATE OR REPLACE FUNCTION walle.attach_locks(parent regclass) RETURNS walle.lock_request[]
LANGUAGE sql STABLE
RETURN walle.partitioning_locks(parent,
  CASE WHEN walle.default_partition(parent) IS NULL THEN 'SHARE UPDATE EXCLUSIVE' ELSE 'SHARE ROW EXCLUSIVE' END,
  'SHARE ROW EXCLUSIVE');

-- The table, with a copy of any of its rows that are strays in the default partition.
CREATE OR REPLACE FUNCTION walle.begin_draft(policy walle.policy, gap walle.gap, patience walle.patience) RETURNS walle.draft
LANGUAGE plpgsql AS $$
DECLARE
  -- This look also keeps others from adding a partition, so the name that is chosen next stays free.
  is_rescue boolean := walle.has_stranded_rows(policy.parent, gap.bounds);
  draft walle.draft := ROW(gap.kind, gap.day, gap.bounds, walle.create_table_like(policy.parent, walle.name_for(policy, gap)));
BEGIN
  PERFORM walle.identify(policy, draft.relation, jsonb_build_object('kind', nullif(gap.kind, 'range')));
  PERFORM walle.match_other_days(policy, draft.relation);
  IF is_rescue THEN
    PERFORM walle.look_ahead(walle.one_lock(policy.parent, 'ACCESS EXCLUSIVE'), patience);
    PERFORM walle.watch_holders(walle.one_lock(policy.parent, 'SNAPSHOT'), patience);
    PERFORM walle.begin_rescue(policy.parent, draft);
  END IF;
  RETURN draft;
END $$;

CREATE OR REPLACE FUNCTION walle.finish_draft(policy walle.policy, draft walle.draft) RETURNS void
LANGUAGE plpgsql SET maintenance_work_mem = '256MB' AS $$
BEGIN
  PERFORM walle.index_new_table(policy, draft.relation);
  IF draft.bounds IS NOT NULL AND NOT walle.fits_pages(draft.relation, 0) THEN
    PERFORM walle.add_proof(draft.relation, walle.within_sql(policy.parent, draft.bounds));
    BEGIN
      PERFORM walle.execute(format('ANALYZE %s', draft.relation));
    EXCEPTION WHEN syntax_error_or_access_rule_violation THEN
      NULL; -- see walle.path_advice; statistics are not worth the day
    END;
  END IF;
END $$;

-- The short, locked end.
CREATE OR REPLACE FUNCTION walle.attach_drafts(
  policy walle.policy, drafts walle.draft[], patience walle.patience, locks walle.lock_request[]
) RETURNS walle.outcome[]
LANGUAGE plpgsql SET lock_timeout = '1s' AS $$
DECLARE
  fallback regclass := walle.default_partition(policy.parent);
  draft walle.draft;
  rescued bigint;
  outcomes walle.outcome[] := ARRAY[]::walle.outcome[];
BEGIN
  IF drafts = '{}' THEN
    RETURN outcomes;
  END IF;
  IF EXISTS (SELECT FROM unnest(drafts) AS d WHERE walle.is_rescue(d)) THEN
    PERFORM walle.lock_for_rescue(policy.parent, drafts, patience, locks);
  ELSIF NOT walle.lock_for_empty_drafts(policy.parent, (SELECT range_agg(d.bounds) FROM unnest(drafts) AS d), patience, locks) THEN
    PERFORM walle.lock_for_rescue(policy.parent, drafts, patience, locks);
  END IF;
  PERFORM walle.limit_lock_waits(patience.usual);
  FOREACH draft IN ARRAY drafts LOOP
    BEGIN
      rescued := NULL;
      IF walle.is_rescue(draft) THEN
        rescued := walle.finish_rescue(policy.parent, draft);
      ELSE
        PERFORM walle.attach(policy.parent, draft.relation, draft.bounds);
      END IF;
      outcomes := outcomes || walle.outcome_of(draft.day, walle.name_of(draft.relation), 'created', rescued,
                                               walle.describe_new_partition(policy, draft, rescued));
    EXCEPTION WHEN OTHERS THEN
      outcomes := outcomes || CASE SQLSTATE
        WHEN '42P17' THEN walle.outcome_of(draft.day, NULL, 'deferred', NULL, 'someone else has just made a partition there')
        ELSE walle.outcome_of_error(draft.day, walle.name_of(draft.relation), SQLSTATE, SQLERRM) END;
      PERFORM walle.execute(format('DROP TABLE IF EXISTS %s, %s', draft.relation, walle.ledger_name(draft)));
    END;
  END LOOP;
  PERFORM walle.execute(format('ALTER TABLE %s DROP CONSTRAINT walle_proof', k.conrelid::regclass)) FROM pg_constraint k
  WHERE k.conname = 'walle_proof' AND k.conrelid = ANY (ARRAY(SELECT d.relation FROM unnest(drafts) AS d) || fallback);
  -- The application may be about to create one of these very days, and drops a message if that fails.
  IF policy.shared_with_application AND (policy.parent, 'AccessExclusiveLock') IN (SELECT * FROM walle.waiters()) THEN
    RAISE EXCEPTION 'gave way to a session that is changing the partitions of %', policy.parent USING ERRCODE = 'lock_not_available';
  END IF;
  RETURN outcomes;
END $$;

-- Returns false, having given the locks up again, if rows came for a draft that was empty: it is a rescue now.
CREATE OR REPLACE FUNCTION walle.lock_for_empty_drafts(
  parent regclass, bounds int8multirange, patience walle.patience, locks walle.lock_request[]
) RETURNS boolean
LANGUAGE plpgsql AS $$
DECLARE
  fallback regclass := walle.default_partition(parent);
  inside text := walle.within_any_sql(parent, bounds);
BEGIN
  -- Reports read the default partition. Held at the parent with the writers, they cost one wait and not two.
  BEGIN
    IF walle.one_lock(parent, 'SHARE ROW EXCLUSIVE') <@ locks AND patience.is_pressing
       AND (walle.watch_holders(walle.one_lock(fallback, 'ACCESS EXCLUSIVE'), patience, patience.usual)).age > patience.usual THEN
      PERFORM walle.take_locks(locks || walle.one_lock(parent, 'ACCESS EXCLUSIVE'), patience);
      locks := '{}'; -- asking for a weaker one now would fail on those who have queued behind us
    END IF;
  EXCEPTION WHEN lock_not_available THEN
    NULL; -- the plain way may yet do
  END;
  PERFORM walle.take_locks(locks, patience);
  IF walle.has_rows(fallback, inside) THEN
    RAISE check_violation; -- PostgreSQL gives up a lock only by a rollback
  ELSIF NOT walle.is_distributed(parent) AND has_table_privilege(fallback, 'TRIGGER') AND NOT walle.fits_pages(fallback, 16) THEN
    PERFORM walle.add_proof(fallback, 'NOT ' || inside); -- one scan, instead of one for each ATTACH
  END IF;
  RETURN true;
EXCEPTION WHEN check_violation THEN
  RETURN false;
END $$;

CREATE OR REPLACE FUNCTION walle.describe_new_partition(policy walle.policy, draft walle.draft, rescued bigint) RETURNS text
LANGUAGE plpgsql AS $$
DECLARE
  label text := walle.day_label(policy, draft.day);
BEGIN
  RETURN nullif(concat_ws('; ',
    CASE WHEN draft.kind <> 'range' THEN 'catch-all' END,
    CASE WHEN rescued IS NOT NULL THEN 'took its rows from the default partition' END,
    CASE WHEN draft.bounds <> walle.day_bounds(draft.day, policy.time_zone)
         THEN 'fitted around other partitions: ' || walle.describe_bounds(draft.bounds) END,
    CASE WHEN right(walle.name_of(draft.relation), length(label)) <> label THEN 'its usual name was taken' END,
    CASE WHEN draft.kind = 'range' AND upper(draft.bounds) <= walle.cutoff(policy)
         THEN CASE WHEN NOT draft.bounds && walle.held(policy.parent) THEN 'older than the retention period' END END), '');
END $$;

-- The last resort, once pressing has failed for an hour and the reserve is nearly gone. An insert that is dated on
-- one of these days, and in flight at this moment, fails. So the days must be far from now, and no clock may be
-- known to run that fast. Someone who has ruled out longer waits has not asked for this either. Returns the `blocked`
-- outcomes, mended for the days that it made.
CREATE OR REPLACE FUNCTION walle.add_without_holding_writers(
  policy walle.policy, gaps walle.gap[], patience walle.patience, blocked walle.outcome[]
) RETURNS walle.outcome[]
LANGUAGE plpgsql AS $$
DECLARE
  soonest bigint := public.walle_ms(walle.now() + interval '12 hours');
  made walle.outcome[];
BEGIN
  gaps := ARRAY(SELECT g FROM unnest(gaps) AS g WHERE g.day NOT IN (SELECT day FROM unnest(gaps) WHERE lower(bounds) < soonest));
  IF (policy.press_from <= walle.now() - interval '1 hour') IS NOT TRUE OR patience.ceiling <= patience.usual
     OR walle.days_ready(policy, walle.partition_list(policy)) > 2 OR walle.has_stranded_rows(policy.parent,
       int8range(soonest, greatest(walle.horizon(policy), upper((gaps[cardinality(gaps)]).bounds)) + 86400000)) THEN
    RETURN blocked;
  END IF;
  made := ARRAY(
    SELECT walle.outcome_of(o.day, o.partition_name, o.outcome, o.row_count, concat_ws('; ', 'attached without holding writers', o.detail))
    FROM unnest(walle.add_partitions(policy, gaps, patience,
      walle.partitioning_locks(policy.parent, 'SHARE UPDATE EXCLUSIVE', 'SHARE ROW EXCLUSIVE'))) AS o WHERE o.outcome = 'created');
  RETURN made || ARRAY(SELECT o FROM unnest(blocked) AS o WHERE o.day NOT IN (SELECT day FROM unnest(made)));
END $$;

-- A primary key decides which rows are there already; a clash with any other unique index is an error.
-- Without a primary key whole rows are compared, and equal rows are counted.
CREATE OR REPLACE FUNCTION walle.absent_rows_sql(seed regclass, target regclass, condition text) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT format(
    'INSERT INTO %3$s (%1$s) OVERRIDING SYSTEM VALUE SELECT %1$s FROM '
    || CASE WHEN primary_key IS NOT NULL THEN '%2$s WHERE %4$s ON CONFLICT (%5$s) DO NOTHING'
       ELSE '(SELECT *, ROW(%1$s)::text AS walle_row, row_number() OVER (PARTITION BY ROW(%1$s)::text) AS walle_copy
              FROM %2$s WHERE %4$s) AS archived
             LEFT JOIN (SELECT ROW(%1$s)::text AS walle_row, count(*) AS walle_copies FROM %3$s GROUP BY 1) AS present
               USING (walle_row)
             WHERE walle_copy > coalesce(walle_copies, 0)' END,
    walle.column_list(walle.stored_columns(seed)), seed, target, condition, primary_key)
  FROM walle.column_list((SELECT walle.column_names(target, k.conkey) FROM pg_constraint k
                          WHERE k.conrelid = target AND k.contype = 'p')) AS primary_key
$$;

-- Where two seeds hold the same row, the first wins.
CREATE OR REPLACE FUNCTION walle.insert_absent_rows(seeds regclass[], target regclass, condition text) RETURNS bigint
LANGUAGE plpgsql SET extra_float_digits = 3 AS $$
DECLARE
  -- Citus reports the rows that it sent, not those that went in.
  before bigint := CASE WHEN walle.is_distributed(target) THEN walle.count_exactly(target) END;
  inserted bigint := (
    SELECT coalesce(sum(walle.run_muted(walle.absent_rows_sql(seed, target, condition), 'INSERT', target)), 0)
    FROM unnest(seeds) AS seed WHERE walle.has_rows(seed, condition));
BEGIN
  RETURN CASE WHEN before IS NULL THEN inserted ELSE walle.count_exactly(target) - before END;
END $$;

-- Rows that belong in no new partition go straight into the one that they belong in.
CREATE OR REPLACE FUNCTION walle.restore_into_existing(
  policy walle.policy, seeds regclass[], reach int8multirange, gaps int8multirange
) RETURNS bigint
LANGUAGE plpgsql AS $$
DECLARE
  existing walle.partition[] := walle.partition_list(policy);
  homeless text := 'NOT ' || walle.within_any_sql(policy.parent,
    gaps + (SELECT coalesce(range_agg(p.bounds), '{}') FROM unnest(existing) AS p));
BEGIN
  IF walle.default_partition(policy.parent) IS NULL
     AND EXISTS (SELECT FROM unnest(seeds) AS seed WHERE walle.has_rows(seed, homeless)) THEN
    RAISE EXCEPTION 'the archive has rows outside every day, and % has no catch-all', policy.parent
      USING ERRCODE = 'WA003', HINT = 'SELECT * FROM walle_configure(catch_all => true);';
  END IF;
  RETURN (SELECT coalesce(sum(walle.insert_absent_rows(seeds, p.relation,
                   CASE p.kind WHEN 'default' THEN homeless ELSE walle.within_sql(policy.parent, p.bounds) END)), 0)
          FROM unnest(existing) AS p WHERE p.kind = 'default' OR p.bounds && reach);
END $$;

CREATE OR REPLACE FUNCTION walle.restore_gaps(policy walle.policy, bounds int8multirange) RETURNS int8multirange
LANGUAGE sql STABLE AS $$
  SELECT walle.uncovered(walle.partition_list(policy), 
                         CASE WHEN policy.shared_with_application THEN '(,)' ELSE walle.plausible_bounds(policy) END) * bounds
$$;

CREATE OR REPLACE FUNCTION walle.require_done(outcomes walle.outcome[]) RETURNS walle.outcome[]
LANGUAGE plpgsql AS $$
DECLARE
  result walle.outcome;
BEGIN
  FOREACH result IN ARRAY outcomes LOOP
    IF walle.is_setback(result.outcome) OR result.outcome = 'deferred' THEN
      RAISE EXCEPTION '%; nothing was changed', walle.describe_outcome(result)
        USING ERRCODE = coalesce(result.sqlstate, '55P03');
    END IF;
  END LOOP;
  RETURN outcomes;
END $$;

-- `bounds` are those of the archived tables; strays have none, and may belong anywhere.
-- A missing partition is filled and indexed before it is attached, which comes last.
CREATE OR REPLACE FUNCTION walle.finish_restore(
  parent regclass, day date, seeds regclass[], bounds int8multirange, has_strays boolean
) RETURNS SETOF walle.outcome
LANGUAGE plpgsql SET lock_timeout = '30s' AS $$
DECLARE
  policy walle.policy := walle.claim(parent);
  gaps int8multirange := walle.restore_gaps(policy, bounds);
  restored bigint := walle.restore_into_existing(policy, seeds, CASE WHEN has_strays THEN '{(,)}' ELSE bounds END, gaps);
  gap int8range;
  draft walle.draft;
  drafts walle.draft[] := ARRAY[]::walle.draft[];
  created walle.outcome[];
BEGIN
  INSERT INTO walle.hold (table_id, day, bounds)
  SELECT policy.id, day, held FROM unnest(bounds + CASE WHEN has_strays
    THEN int8multirange(walle.day_bounds(day, policy.time_zone)) ELSE '{}' END) AS held
  ON CONFLICT DO NOTHING;
  FOR gap IN SELECT unnest(gaps) LOOP
    draft := walle.begin_draft(policy, ROW('range', day, gap), walle.patience_of(policy));
    restored := restored + walle.insert_absent_rows(seeds, draft.relation, walle.within_sql(parent, gap));
    PERFORM walle.finish_draft(policy, draft);
    drafts := drafts || draft;
  END LOOP;
  created := walle.require_done(walle.attach_drafts(policy, drafts, walle.patience_of(policy), walle.attach_locks(parent)));
  EXECUTE 'DROP TABLE ' || array_to_string(seeds, ', ');
  RETURN QUERY SELECT * FROM walle.report(parent, 'restore', created || walle.outcome_of(day, NULL, 'restored',
    restored, 'held until it is released'));
END $$;

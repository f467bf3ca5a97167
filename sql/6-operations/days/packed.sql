-- The partition comes last, because its drop locks the parent until the commit.
CREATE OR REPLACE FUNCTION walle.pack_day(day date, parent regclass) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
DECLARE
  policy walle.policy := walle.policy_of(parent);
  wanted int8range;
  parts walle.partition[];
  tables walle.stored[];
  outcomes walle.outcome[] := ARRAY[]::walle.outcome[];
BEGIN
  PERFORM walle.require_may_change(parent), walle.require_packable(parent);
  PERFORM walle.require(isfinite(day) AND day >= date '0001-01-01' AND day < walle.today(policy), 'day', walle.iso(day),
                        format('a day before today (%s)', walle.iso(walle.today(policy))));
  wanted := walle.day_bounds(day, policy.time_zone);
  parts := ARRAY(SELECT p FROM walle.partitions(policy) AS p WHERE p.kind = 'range' AND p.bounds && wanted);
  IF EXISTS (SELECT FROM unnest(parts) AS p
             WHERE NOT p.bounds <@ wanted OR cardinality(parts) > 1 AND NOT policy.is_width_stated) THEN
    RAISE EXCEPTION 'the day % is not one partition of its own', walle.iso(day)
      USING ERRCODE = 'WA003', HINT = 'Retention in mode pack takes each partition once all of it has expired.';
  END IF;
  FOR tables IN SELECT * FROM walle.packed_together(policy,
    ARRAY(SELECT s FROM walle.parts(policy) AS s WHERE s.format IS DISTINCT FROM 2 AND NOT s.is_copy
            AND (s.day = pack_day.day OR pack_day.day = ANY (walle.days_in(policy, s.bounds))))
    || ARRAY(SELECT s FROM unnest(parts) AS p, walle.partition_as_part(policy, p.relation, day, p.bounds) AS s))
  LOOP
    PERFORM walle.require(c.relkind = 'r', 'the day''s table', t.relation::text, 'an ordinary table')
    FROM unnest(tables) AS t JOIN pg_class c ON c.oid = t.relation;
    outcomes := outcomes
      || walle.raise_any(walle.pack_tables(parent, tables, is_by_hand => true), 'failed', 'blocked', 'deferred');
  END LOOP;
  IF outcomes = '{}' THEN
    outcomes := ARRAY[CASE WHEN EXISTS (SELECT FROM walle.parts(policy) AS s WHERE s.day = pack_day.day)
      THEN walle.outcome_of(day, NULL, 'exists', NULL, 'this day is packed already')
      ELSE walle.outcome_of(day, NULL, 'absent', NULL, 'this day has no partition') END];
  END IF;
  RETURN QUERY SELECT * FROM walle.report(parent, 'pack', outcomes);
END $$;

-- An open question is about some tables only, and the others keep their values. Without one it is a backfill of all.
CREATE OR REPLACE FUNCTION walle.set_packed_column(column_name name, expression text, parent regclass)
RETURNS SETOF walle.outcome
LANGUAGE plpgsql SET lock_timeout = '30s' AS $$
DECLARE
  policy walle.policy := walle.claim(parent);
  shape text := walle.shape_of(parent);
  relation regclass;
  outcomes walle.outcome[];
BEGIN
  PERFORM walle.require(
    column_name = ANY (walle.stored_columns(parent)) AND column_name <> (walle.key_of(parent)).column_name,
    'column_name', quote_literal(column_name),
    format('a column of %s that is neither generated nor its partition key', parent));
  PERFORM walle.require(btrim(expression) <> '', 'expression', quote_literal(expression),
                        'SQL over the old row, such as ''speed * 3.6'' or ''NULL''');
  PERFORM walle.require_whole(policy), walle.drop_empty_store(policy);
  PERFORM walle.follow_columns(policy, walle.patience_of(policy));
  FOREACH relation IN ARRAY coalesce(
    (SELECT q.tables FROM walle.questions(parent, walle.history_tables(policy)) AS q WHERE q.name = column_name),
    walle.history_tables(policy)) LOOP
    outcomes := outcomes || walle.outcome_of(
      NULL, walle.name_of(relation), 'changed', walle.rewrite_column(policy, relation, column_name, expression),
      format('%I is now: %s', column_name, expression));
    PERFORM walle.rewrite_column(policy, relation, s.name, s.value) FROM walle.column_sources(parent, relation) AS s
    WHERE s.is_generated AND (s.field).name IS NOT NULL AND (walle.attribute(relation, s.name)).attgenerated = ''
      AND strpos(s.value, quote_ident(column_name)) > 0;
  END LOOP;
  PERFORM walle.index_by_device(policy, store) FROM walle.store_of(policy) AS store WHERE store IS NOT NULL;
  PERFORM walle.hold_columns(parent, shape), walle.finish_store(policy);
  RETURN QUERY SELECT * FROM walle.report(parent, 'pack',
    coalesce(outcomes, ARRAY[walle.outcome_of(NULL, NULL, 'absent', NULL, 'no day is packed or detached')]));
END $$;

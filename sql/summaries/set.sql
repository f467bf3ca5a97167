CREATE OR REPLACE FUNCTION public.walle_set_summary(
  name text, query text DEFAULT NULL, parent regclass DEFAULT walle.installed_table()
) RETURNS SETOF walle.outcome
LANGUAGE sql BEGIN ATOMIC
  SELECT * FROM walle.report(parent, 'summarize',
                             walle.set_summary(walle.claim(walle.from_caller(parent)), name, query));
END;
COMMENT ON FUNCTION public.walle_set_summary
  IS 'Keeps the result of a SELECT over day_rows for each day, in a table of this name that outlives the rows.';

CREATE OR REPLACE FUNCTION public.walle_remove_summary(name text, parent regclass DEFAULT NULL)
RETURNS SETOF walle.outcome
LANGUAGE sql BEGIN ATOMIC
  SELECT * FROM walle.remove_summary(walle.summary_named(name, walle.from_caller(parent)));
END;
COMMENT ON FUNCTION public.walle_remove_summary IS 'Stops keeping a summary. Its table stays.';

-- Claims its table's summaries.
CREATE OR REPLACE FUNCTION walle.summary_named(wanted text, parent regclass) RETURNS walle.summary
LANGUAGE plpgsql SET lock_timeout = '30s' AS $$
DECLARE
  owners walle.policy[] := ARRAY(SELECT p FROM walle.policies() AS p, walle.summaries_of(p) AS s
                                 WHERE s.name = wanted AND p.parent = coalesce(summary_named.parent, p.parent));
BEGIN
  PERFORM walle.require(owners <> '{}', 'name', quote_literal(wanted), 'one of those in walle_summaries');
  PERFORM walle.require(cardinality(owners) = 1, 'parent', NULL, 'given, as several tables have such a summary');
  PERFORM walle.require_may_change(owners[1].parent), walle.claim_summaries(owners[1]);
  RETURN (SELECT s FROM walle.summaries_of(owners[1]) AS s WHERE s.name = wanted);
END $$;

-- Returns a work table with the query's result for some recent rows.
CREATE OR REPLACE FUNCTION walle.try_summary(policy walle.policy, summary walle.summary) RETURNS regclass
LANGUAGE plpgsql SET row_security = off AS $$
DECLARE
  day date := coalesce(upper(walle.days_seen(policy)) - 1, walle.today(policy));
  result regclass;
BEGIN
  result := walle.run_on_sample(policy, summary, day);
  IF walle.column_type(result, 'day') IS NOT NULL THEN
    RAISE EXCEPTION 'it has a column day, which walle adds itself' USING ERRCODE = 'duplicate_column';
  END IF;
  RETURN result;
EXCEPTION WHEN syntax_error_or_access_rule_violation OR data_exception OR feature_not_supported THEN
  RAISE EXCEPTION 'the query of the summary % is refused: %', summary.name, SQLERRM
    USING ERRCODE = 'WA001', HINT = 'Write one SELECT over day_rows, and give each of its columns a name of its own.';
END $$;

-- Those who may read all of the parent may read it.
CREATE OR REPLACE FUNCTION walle.create_summary_table(policy walle.policy, target text) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.require_unpublished(policy, target);
  PERFORM walle.execute(format(
    'CREATE TABLE %s (day date NOT NULL); CREATE INDEX ON %1$s (day); ALTER TABLE %1$s REPLICA IDENTITY FULL', target));
  PERFORM walle.match_parent_access(policy.parent, target::regclass);
  PERFORM walle.execute(format('GRANT SELECT ON %s TO %s', target, walle.grantee_sql(a.grantee)))
  FROM pg_class c, aclexplode(c.relacl) AS a
  WHERE c.oid = policy.parent AND a.privilege_type = 'SELECT' AND NOT walle.is_under_policies(a.grantee, c);
END $$;

-- A new summary. Days whose rows have gone are final for it too, so that late rows do not pass for a whole day.
CREATE OR REPLACE FUNCTION walle.add_summary(policy walle.policy, new_name text) RETURNS walle.summary
LANGUAGE plpgsql AS $$
DECLARE
  summary walle.summary;
  target regclass := to_regclass(walle.name_beside(policy.parent, new_name));
  note text := obj_description(target, 'pg_class');
  noted datemultirange := substring(note FROM 'walle summary final=(\S*)')::datemultirange;
BEGIN
  PERFORM walle.require(
    target IS NULL OR noted IS NOT NULL AND target::text NOT IN (SELECT walle.summary_table(s) FROM walle.summary s),
    'name', quote_literal(new_name), 'one that no other table has');
  INSERT INTO walle.summary (table_id, name, schema_name, query, path, columns, final, maybe_dropped)
  SELECT policy.id, new_name, n.nspname, '', '', coalesce(array_remove(walle.column_list_of(target), 'day'), '{}'),
         coalesce(noted, '{}') + walle.dropped_days(policy),
         CASE WHEN policy.keep_days IS NULL THEN '{}'
              ELSE datemultirange(daterange(NULL, walle.today(policy) - policy.keep_days)) - walle.days_seen(policy) END
  FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace WHERE c.oid = policy.parent RETURNING * INTO summary;
  PERFORM walle.read_counts(summary, note, dropped_since => summary.final - noted);
  RETURN summary;
END $$;

-- The days that can be computed again become due. Only if no other has rows may the table lose any, or a column.
CREATE OR REPLACE FUNCTION walle.set_summary(policy walle.policy, wanted text, query text) RETURNS walle.outcome[]
LANGUAGE plpgsql SET lock_timeout = '30s' AS $$
DECLARE
  summary walle.summary;
  target text;
  result regclass;
  dropped name[];
  is_reshaped boolean;
  lasting datemultirange;
  lasting_count bigint;
BEGIN
  PERFORM walle.require(octet_length(wanted) BETWEEN 1 AND 63, 'name', quote_literal(wanted), 'of 1 to 63 bytes');
  PERFORM walle.require_summarizable(policy);
  PERFORM walle.claim_summaries(policy), walle.look_for_changes(policy);
  summary := coalesce((SELECT s FROM walle.summaries_of(policy) AS s WHERE s.name = wanted),
                      walle.add_summary(policy, wanted));
  summary.query := walle.summary_query(wanted, query);
  summary.path := walle.settled_path();
  result := walle.try_summary(policy, summary);
  target := walle.summary_table(summary);
  IF to_regclass(target) IS NULL THEN
    PERFORM walle.create_summary_table(policy, target);
    UPDATE walle.summary_count c SET source_rows = 0, is_short = false
    WHERE (c.table_id, c.name) = (policy.id, wanted);
  END IF;
  dropped := ARRAY(SELECT unnest(summary.columns) EXCEPT SELECT unnest(walle.column_list_of(result)));
  is_reshaped := walle.shape_differs(target::regclass, result);
  lasting := walle.lasting_days(policy, summary, counts_rows => is_reshaped OR dropped <> '{}');
  lasting_count := (SELECT count(*) FROM walle.each_day(lasting));
  IF lasting_count > 0 AND dropped && walle.column_list_of(target::regclass) THEN
    RAISE EXCEPTION 'the query has no column %, which % holds for % days whose rows are gone',
      walle.column_list(dropped), target, lasting_count USING ERRCODE = 'WA003',
      HINT = 'Keep it in the query, if only as a NULL of its type, or drop it from that table yourself.';
  END IF;
  PERFORM walle.execute(format('DELETE FROM %s', target)) WHERE lasting_count = 0 AND is_reshaped;
  PERFORM walle.execute(format('ALTER TABLE %s DROP IF EXISTS %I', target, name)) FROM unnest(dropped) AS name;
  PERFORM walle.forget_dropped_columns(summary);
  PERFORM walle.fit_collations(target::regclass, result);
  PERFORM walle.fit_columns(target::regclass, result), walle.leave_summary_note(summary, with_counts => false);
  summary.due := summary.due + walle.days_seen(policy) + (lasting - summary.final);
  UPDATE walle.summary s
  SET (query, path, columns, due, last_look, error)
    = (summary.query, summary.path, walle.column_list_of(result), summary.due, '{}', NULL)
  WHERE (s.table_id, s.name) = (policy.id, wanted);
  PERFORM walle.execute(format('DROP TABLE %s', result));
  RETURN ARRAY[walle.outcome_of(NULL, wanted, 'set', NULL, concat(
    'the next runs compute ', (SELECT count(*) FROM walle.each_day(summary.due - summary.final - lasting)), ' days',
    '; ' || nullif(lasting_count, 0) || ' days whose rows are gone stay as they are'))];
END $$;

CREATE OR REPLACE FUNCTION walle.shape_differs(target regclass, result regclass) RETURNS boolean
LANGUAGE sql STABLE AS $$
  SELECT EXISTS (SELECT FROM pg_attribute new JOIN pg_attribute old USING (attname)
                 WHERE (new.attrelid, old.attrelid) = (result, target) AND new.attnum > 0
                   AND (new.atttypid, new.atttypmod) <> (old.atttypid, old.atttypmod))
$$;

-- Without a query it is one that ships, as a function walle.shipped_<name>.
CREATE OR REPLACE FUNCTION walle.summary_query(wanted text, query text) RETURNS text
LANGUAGE plpgsql AS $$
DECLARE
  shipped regproc := to_regproc(format('walle.%I', 'shipped_' || wanted));
BEGIN
  IF query IS NULL AND shipped IS NOT NULL THEN
    EXECUTE format('SELECT %s()', shipped) INTO query;
  END IF;
  -- One over the table itself would give every day the figures of all.
  PERFORM walle.require(query ~* '\mday_rows\M', 'query', quote_literal(query), 'a SELECT over day_rows');
  RETURN regexp_replace(query, '[\s;]+$', '');
END $$;

CREATE OR REPLACE FUNCTION walle.remove_summary(summary walle.summary) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.leave_summary_note(summary);
  DELETE FROM walle.summary s WHERE (s.table_id, s.name) = (summary.table_id, summary.name);
  DELETE FROM walle.summary_source s WHERE s.table_id NOT IN (SELECT table_id FROM walle.summary);
  RETURN QUERY SELECT * FROM walle.report(walle.locate(summary.table_id), 'summarize',
    ARRAY[walle.outcome_of(NULL, summary.name, 'removed', NULL, 'its table stays')]);
END $$;

CREATE OR REPLACE FUNCTION public.walle_set_packed_retention(
  keep_days integer, parent regclass DEFAULT walle.installed_table()
) RETURNS SETOF walle.outcome
LANGUAGE sql BEGIN ATOMIC
  SELECT * FROM unnest(walle.expire_packed(
    walle.save_settings(walle.claim(walle.from_caller(parent)),
      jsonb_build_object('packed_keep_days', keep_days, 'is_packed_retention_set_in_sql', true)), dry_run => true));
END;
COMMENT ON FUNCTION public.walle_set_packed_retention
  IS 'Drops packed days that are more than keep_days before today; NULL keeps them for good. '
     'Returns what the next run would drop.';

-- A hold covers a packed day too. A preview includes what would be packed first.
CREATE OR REPLACE FUNCTION walle.expired_packed(policy walle.policy, dry_run boolean) RETURNS SETOF walle.stored
LANGUAGE sql AS $$
  SELECT s.* FROM walle.parts(policy) AS s, coalesce(s.bounds, walle.day_bounds(s.day, policy.calendar_zone)) AS covered
  WHERE (s.kind = 'packed' OR dry_run AND policy.retention_mode = 'pack' AND NOT s.is_copy)
    AND NOT covered && (SELECT walle.held(policy.parent))
    AND upper(covered) <= (SELECT walle.day_start(walle.today(policy) - policy.packed_keep_days, policy.calendar_zone))
$$;

CREATE OR REPLACE FUNCTION walle.expire_packed(policy walle.policy, dry_run boolean) RETURNS walle.outcome[]
LANGUAGE plpgsql SET lock_timeout = '1s' AS $$
DECLARE
  of_day walle.stored[];
  outcomes walle.outcome[] := ARRAY[]::walle.outcome[];
BEGIN
  FOR of_day IN SELECT array_agg(s ORDER BY s.relation) FROM walle.expired_packed(policy, dry_run) AS s
                GROUP BY s.day ORDER BY s.day LIMIT CASE WHEN NOT dry_run THEN 30 END LOOP
    outcomes := outcomes || walle.expire_packed_day(policy, of_day, dry_run);
  END LOOP;
  RETURN outcomes;
END $$;

-- A day's parts go together. Summaries count the store's rows by their time, and would count a part that stayed twice.
CREATE OR REPLACE FUNCTION walle.expire_packed_day(policy walle.policy, of_day walle.stored[], dry_run boolean)
RETURNS walle.outcome[]
LANGUAGE plpgsql AS $$
DECLARE
  outcomes walle.outcome[] := ARRAY(
    SELECT walle.outcome_of(s.day, (walle.store_tables(s))[1], CASE WHEN dry_run THEN 'would drop' ELSE 'dropped' END,
                            s.row_count, s.kind || ' rows')
    FROM unnest(of_day) AS s);
BEGIN
  IF NOT dry_run THEN
    PERFORM walle.let_parts_go(policy, VARIADIC of_day);
    PERFORM walle.remove_part(policy, s) FROM unnest(of_day) AS s;
  END IF;
  RETURN outcomes;
EXCEPTION WHEN OTHERS THEN
  RETURN ARRAY[walle.outcome_of_error(outcomes[1].day, outcomes[1].partition_name, SQLSTATE, SQLERRM)];
END $$;

CREATE OR REPLACE FUNCTION walle.due_expire_packed(policy walle.policy, existing walle.partition[], later walle.task[])
RETURNS date[]
LANGUAGE plpgsql AS $$
BEGIN
  RETURN walle.due_if(policy.packed_keep_days IS NOT NULL);
END $$;

CREATE OR REPLACE FUNCTION walle.do_expire_packed(policy walle.policy, task walle.task) RETURNS walle.outcome[]
LANGUAGE plpgsql AS $$
BEGIN
  RETURN walle.expire_packed(policy, dry_run => false);
END $$;

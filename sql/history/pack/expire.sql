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
  ORDER BY s.day, s.relation
$$;

CREATE OR REPLACE FUNCTION walle.expire_packed(policy walle.policy, dry_run boolean) RETURNS walle.outcome[]
LANGUAGE plpgsql SET lock_timeout = '1s' AS $$
DECLARE
  part walle.stored;
  result walle.outcome;
  outcomes walle.outcome[] := ARRAY[]::walle.outcome[];
BEGIN
  FOR part IN SELECT * FROM walle.expired_packed(policy, dry_run) LIMIT CASE WHEN NOT dry_run THEN 30 END LOOP
    result := walle.outcome_of(
      part.day, (walle.store_tables(part))[1], CASE WHEN dry_run THEN 'would drop' ELSE 'dropped' END, part.row_count,
      part.kind || ' rows');
    BEGIN
      IF NOT dry_run THEN
        PERFORM walle.let_parts_go(policy, part), walle.remove_part(policy, part);
      END IF;
    EXCEPTION WHEN OTHERS THEN
      result := walle.outcome_of_error(result.day, result.partition_name, SQLSTATE, SQLERRM);
    END;
    outcomes := outcomes || result;
  END LOOP;
  RETURN outcomes;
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

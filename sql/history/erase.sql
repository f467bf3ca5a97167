-- Erasure is all or nothing, and the log does not name the device.

CREATE OR REPLACE FUNCTION public.walle_erase_device(
  imei anycompatible, parent regclass DEFAULT walle.installed_table()
) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
BEGIN
  RETURN QUERY SELECT * FROM walle.erase(imei::text, parent, everywhere => true);
END $$;
COMMENT ON FUNCTION public.walle_erase_device
  IS 'Deletes one device''s rows wherever walle keeps them: live, stray, detached and packed. '
     'Archive files are not touched.';

CREATE OR REPLACE FUNCTION public.walle_erase_packed(
  imei anycompatible, parent regclass DEFAULT walle.installed_table()
) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
BEGIN
  RETURN QUERY SELECT * FROM walle.erase(imei::text, parent, everywhere => false);
END $$;
COMMENT ON FUNCTION public.walle_erase_packed
  IS 'Deletes one device''s rows from packed days only. walle_erase_device deletes them everywhere.';

-- Called by src/cli.
CREATE OR REPLACE FUNCTION walle.require_erasable(policy walle.policy, device text) RETURNS void
LANGUAGE sql AS $$
  SELECT walle.require_device(policy, device);
  SELECT walle.require_whole(policy);
$$;

-- From packed days and from the tables that wait to be packed, or the device would be back within the hour.
-- `everywhere` adds the live rows and every other detached table.
CREATE OR REPLACE FUNCTION walle.erase(device text, parent regclass, everywhere boolean) RETURNS SETOF walle.outcome
LANGUAGE plpgsql SET lock_timeout = '30s' SET row_security = off AS $$
DECLARE
  policy walle.policy := walle.claim(parent);
  part walle.stored;
  parts walle.stored[];
  erased jsonb := '{}'::jsonb;
  had jsonb;
  outcomes walle.outcome[] := ARRAY[]::walle.outcome[];
BEGIN
  PERFORM walle.require_erasable(policy, device);
  had := CASE WHEN walle.are_drops_watched(policy) THEN walle.device_rows_by_day(policy, device) END;
  IF everywhere THEN
    outcomes := walle.erase_live(policy, device);
  END IF;
  parts := ARRAY(SELECT s FROM walle.parts(policy) AS s
                 WHERE everywhere OR s.kind = 'packed' OR policy.retention_mode = 'pack'
                   OR s.bounds <@ (SELECT walle.packed_bounds(policy)));
  FOR part IN SELECT DISTINCT ON (s.relation) * FROM unnest(parts) AS s LOOP
    erased := erased || walle.erase_in(policy, part, device);
  END LOOP;
  FOR part IN SELECT * FROM unnest(parts) AS s WHERE erased ? s.id LOOP
    part.row_count := part.row_count - (erased ->> part.id)::bigint;
    PERFORM walle.save_part(policy, part);
    outcomes := outcomes || walle.outcome_of(
      part.day, (walle.store_tables(part))[1], 'erased', (erased ->> part.id)::bigint,
      format('%s %s rows of %s', erased ->> part.id, part.kind, walle.iso(part.day)));
  END LOOP;
  IF had <> '{}' THEN
    PERFORM walle.after_removal(policy, jsonb_object_agg(day, n::bigint - coalesce((has ->> day)::bigint, 0)))
    FROM jsonb_each_text(had) AS days (day, n), walle.device_rows_by_day(policy, device) AS has;
  END IF;
  IF outcomes = '{}' THEN
    outcomes := ARRAY[walle.outcome_of(NULL, NULL, 'absent', NULL,
                                       CASE WHEN everywhere THEN 'no row' ELSE 'no packed day' END
                                         || ' has this device')];
  END IF;
  RETURN QUERY SELECT * FROM walle.report(
    parent, 'erase',
    outcomes || ARRAY(SELECT o FROM walle.after_erase(policy, device) AS o WHERE everywhere)
             || ARRAY(SELECT walle.outcome_of(NULL, NULL, 'kept', NULL,
                                              'archive files, backups and the older rows of subscribers are not '
                                              'touched, and a restore would bring the device back')
                      WHERE everywhere));
END $$;

-- How many rows a device has on each day, wherever they are.
CREATE OR REPLACE FUNCTION walle.device_rows_by_day(policy walle.policy, device text) RETURNS jsonb
LANGUAGE sql AS $$
  SELECT coalesce(jsonb_object_agg(day, n), '{}')
  FROM (SELECT walle.day_of(q.ms, policy.calendar_zone), sum(q.row_count)
        FROM walle.count_by_quarter_hour(
          format('public.walle_history_rows(NULL::%s, NULL, NULL, %L, %L, %1$L, public.walle_history_fit(NULL::%1$s)) '
                 'WHERE %4$s AND %5$s', policy.parent, device, ARRAY[policy.device_column],
                 walle.within_sql(policy.parent, walle.plausible_bounds(policy)), walle.has_time_sql(policy.parent)),
          walle.key_ms_sql(walle.key_of(policy.parent))) AS q
        GROUP BY 1) AS days (day, n)
$$;

-- A real DELETE, of which triggers and subscribers hear.
CREATE OR REPLACE FUNCTION walle.erase_live(policy walle.policy, device text) RETURNS walle.outcome[]
LANGUAGE plpgsql AS $$
DECLARE
  condition text := walle.is_device_sql(policy, quote_ident(policy.device_column), device);
  erased bigint := walle.execute(format('DELETE FROM %s AS g WHERE %s', policy.parent, condition));
BEGIN
  IF walle.value_of(format('SELECT true FROM %s AS g WHERE %s LIMIT 1', policy.parent, condition), false) THEN
    RAISE EXCEPTION 'rows of this device are in % after their DELETE, so nothing was erased', policy.parent
      USING ERRCODE = 'WA003', HINT = 'Stop the device''s ingest, and look for a trigger or a rule that keeps rows.';
  END IF;
  RETURN ARRAY(SELECT walle.outcome_of(NULL, walle.name_of(policy.parent), 'erased', erased, erased || ' live rows')
               WHERE erased > 0);
END $$;

-- From the table that holds this part, which for the store is from every packed day. Returns the rows by part.
CREATE OR REPLACE FUNCTION walle.erase_in(policy walle.policy, part walle.stored, device text) RETURNS jsonb
LANGUAGE plpgsql AS $$
DECLARE
  part_sql text := CASE WHEN walle.is_in_store(part) THEN 'walle_part' ELSE quote_literal(part.id) || '::text' END;
  condition text;
  s record;
BEGIN
  SELECT * INTO s FROM walle.column_sources(policy.parent, part.relation) AS c WHERE c.name = policy.device_column;
  IF s.question IS NOT NULL THEN
    PERFORM walle.unanswered(walle.describe_question(s.name, s.question),
                             walle.answer_advice(policy.parent, s.name, s.question));
  ELSIF part.kind = 'packed' AND walle.device_field(policy, part.relation) IS NULL THEN
    -- Days that were packed before this was the device column have several devices in a group.
    RETURN walle.remove_from_groups(
      part.relation,
      format('ARRAY(SELECT walle_i %s)', walle.rows_of_device_sql(
        policy, part.relation, device, 'FROM ' || walle.unpacking_sql(part.relation), ', walle_i AS walle_i')),
      part_sql);
  END IF;
  condition := CASE
    WHEN (s.field).name IS NOT NULL THEN walle.is_device_sql(policy, quote_ident((s.field).name), device)
    ELSE format('EXISTS (SELECT %s)', walle.rows_of_device_sql(policy, part.relation, device, '', '')) END;
  RETURN coalesce(
    walle.value_of(format('WITH gone (id, n) AS (DELETE FROM %s AS g WHERE %s AND %4$s > 0 RETURNING %3$s, %4$s) '
                          'SELECT jsonb_object_agg(id, n) FROM (SELECT id, sum(n) AS n FROM gone GROUP BY 1) AS parts',
                          part.relation, condition, part_sql,
                          CASE part.kind WHEN 'packed' THEN 'walle_rows' ELSE '1' END),
                   NULL::jsonb),
    '{}');
END $$;

-- FROM and WHERE for what history would show of the row or group g as this device's. That also serves a column that
-- the table has no field for. `source` and `extras` are those of walle.rows_sql.
CREATE OR REPLACE FUNCTION walle.rows_of_device_sql(
  policy walle.policy, relation regclass, device text, source text, extras text
) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT format('FROM (%s) AS shown WHERE %s', walle.rows_sql(policy.parent, relation, source, extras),
                walle.is_device_sql(policy, format('shown.%I', policy.device_column), device))
$$;

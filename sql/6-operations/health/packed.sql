CREATE OR REPLACE FUNCTION walle.check_packed(policy walle.policy) RETURNS walle.finding
LANGUAGE plpgsql SET jit = off AS $$
BEGIN
  RETURN coalesce(walle.find_table_left_out(policy), walle.find_unpacked_table(policy), walle.find_unfit_columns(policy),
                  walle.finding_of('ok', 'the packed days fit the table'));
END $$;

CREATE OR REPLACE FUNCTION walle.find_table_left_out(policy walle.policy) RETURNS walle.finding
LANGUAGE plpgsql AS $$
DECLARE
  others regclass[] := walle.left_with_others(policy.parent, '(,)');
  copy text := (SELECT min(m.relation::text) FROM walle.marked m
                WHERE m.parent = policy.parent AND m.relation NOT IN (SELECT s.relation FROM walle.history_tables(policy.parent) AS s));
  unmarked text := (SELECT min(c.oid::regclass::text) FROM pg_class c JOIN pg_attribute a ON a.attrelid = c.oid AND a.attname = 'walle_rows'
                    WHERE c.relname ^@ (walle.name_of(policy.parent) || '_packed_') AND c.relkind = 'r'
                      AND c.relnamespace = (SELECT model.relnamespace FROM pg_class model WHERE model.oid = policy.parent)
                      AND c.oid NOT IN (SELECT m.relation FROM walle.marked m));
BEGIN
  IF others <> '{}' THEN
    RETURN walle.finding_of('fail', format('%s belongs to another role than the table, so walle_history fails for its day', others[1]),
                            walle.hand_over_sql(policy.parent, others));
  ELSIF copy IS NOT NULL THEN
    RETURN walle.finding_of('warn', format('%s is a copy of rows that are also elsewhere, so walle_history leaves it out', copy),
                            format('Drop it, or to keep it as your own: COMMENT ON TABLE %s IS NULL;', copy));
  ELSIF unmarked IS NOT NULL THEN
    RETURN walle.finding_of('warn', format('%s looks packed, but its comment is not walle''s, so walle_history leaves it out', unmarked),
                            'Put back the comment that it had; docs/packing.md shows it.');
  END IF;
  RETURN NULL;
END $$;

CREATE OR REPLACE FUNCTION walle.find_unpacked_table(policy walle.policy) RETURNS walle.finding
LANGUAGE plpgsql AS $$
DECLARE
  failure text := (SELECT CASE WHEN e.outcome = 'failed' THEN e.detail END FROM walle.event e
                   WHERE e.step = 'pack' AND e.partition_name IN (SELECT walle.name_of(s.relation) FROM walle.to_pack(policy) AS s)
                   ORDER BY e.id DESC LIMIT 1);
  stuck text := (SELECT min(s.relation::text) FROM walle.stored s WHERE s.parent = policy.parent AND s.kind = 'detached'
                   AND walle.packs_expired_days(policy) AND s.relation NOT IN (SELECT relation FROM walle.to_pack(policy)));
BEGIN
  IF failure IS NOT NULL THEN
    RETURN walle.finding_of('warn', 'a detached day could not be packed: ' || failure, 'Mend that; the next run tries again.');
  ELSIF stuck IS NOT NULL THEN
    RETURN walle.finding_of('warn', format('%s stays detached, as it is no ordinary table', stuck), 'Write it to a file with walle archive.');
  END IF;
  RETURN NULL;
END $$;

CREATE OR REPLACE FUNCTION walle.find_unfit_columns(policy walle.policy) RETURNS walle.finding
LANGUAGE plpgsql AS $$
DECLARE
  part walle.stored;
  retyped text;
BEGIN
  -- Days that were packed between the same changes of columns, with the same columns, are alike.
  FOR part IN
    SELECT DISTINCT ON (layout, changes) s.* FROM walle.stored s, LATERAL (
      SELECT array_agg(concat(a.attname, a.atttypid, a.atttypmod) ORDER BY a.attnum) FROM pg_attribute a WHERE a.attrelid = s.relation) AS columns (layout), LATERAL (
      SELECT count(*) FROM jsonb_array_elements(policy.column_changes) AS c WHERE c -> 'at' > to_jsonb((s.mark ->> 'at')::bigint)) AS later (changes)
    WHERE s.parent = policy.parent AND s.kind = 'packed' AND s.is_trusted ORDER BY layout, changes, s.day
  LOOP
    retyped := walle.unsafe_casts(policy, part);
    IF walle.unknown_columns(policy, part) IS NOT NULL THEN
      RETURN walle.finding_of('warn', format('%s has columns that the table lacks: %s', part.relation, walle.unknown_columns(policy, part)),
                              format('Give each its present name: ALTER TABLE %s RENAME COLUMN old TO new;', part.relation));
    ELSIF retyped IS NOT NULL THEN
      RETURN walle.finding_of('warn', format('%s has %s, and is read with a cast that may fail or be wrong', part.relation, retyped),
                              'Unpack such days and pack them again, before you drop an old type. See "When columns change" in docs/packing.md.');
    ELSIF NOT walle.is_readable(policy, part) THEN
      RETURN walle.finding_of('fail', format('%s cannot be read with the table''s present columns; walle_history says why', part.relation),
                              'Undo that change, unpack such days, and make it again. See "When columns change" in docs/packing.md.');
    END IF;
  END LOOP;
  RETURN NULL;
END $$;

-- The thing itself, on one row. The error is not passed on, as it may quote a value that a monitor may not see.
CREATE OR REPLACE FUNCTION walle.is_readable(policy walle.policy, part walle.stored) RETURNS boolean
LANGUAGE plpgsql AS $$
DECLARE
  names name[] := array_remove(walle.columns_now(policy.parent), NULL);
BEGIN
  PERFORM walle.value_of(format('SELECT ROW(first.*)::text FROM (%s LIMIT 1) AS first', walle.stored_rows_sql(policy, part, names, names, NULL, NULL)), NULL::text);
  RETURN true;
EXCEPTION WHEN data_exception OR integrity_constraint_violation OR cannot_coerce OR internal_error THEN
  RETURN false;
END $$;

-- Only a wider form of a built-in type is sure to read the same, and to stay.
CREATE OR REPLACE FUNCTION walle.unsafe_casts(policy walle.policy, part walle.stored) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT string_agg(format('%I as %s', s.key, format_type(f.type, f.typmod)), ', ')
  FROM jsonb_each(walle.column_sources(policy, part)) AS s
  JOIN walle.fields(part.relation, 'packed') AS f ON f.place = (s.value ->> 'place')::integer
  JOIN pg_attribute a ON a.attrelid = policy.parent AND a.attname = s.key JOIN pg_type old ON old.oid = f.type,
  walle.base_type(a.atttypid) AS new_type
  WHERE a.atttypmod >= 0 AND (f.typmod < 0 OR f.typmod > a.atttypmod)
     OR new_type <> f.type AND (old.typnamespace <> 'pg_catalog'::regnamespace OR new_type <> 'text'::regtype AND NOT EXISTS (
       SELECT FROM pg_cast c LEFT JOIN pg_proc p ON p.oid = c.castfunc
       WHERE c.castsource = f.type AND c.casttarget = new_type AND c.castcontext = 'i' AND coalesce(p.provolatile, 'i') = 'i'))
$$;

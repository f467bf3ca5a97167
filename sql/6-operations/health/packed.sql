CREATE OR REPLACE FUNCTION walle.check_packed(policy walle.policy) RETURNS walle.finding
LANGUAGE plpgsql SET jit = off AS $$
DECLARE
  failure text := (SELECT CASE WHEN e.outcome = 'failed' THEN e.detail END FROM walle.event e
                   WHERE e.step = 'pack' AND e.partition_name IN (SELECT walle.name_of(s.relation) FROM walle.to_pack(policy) AS s)
                   ORDER BY e.id DESC LIMIT 1);
  unmarked text := (SELECT min(c.oid::regclass::text) FROM pg_class c JOIN pg_attribute a ON a.attrelid = c.oid AND a.attname = 'walle_rows'
                    WHERE c.relname ^@ (walle.name_of(policy.parent) || '_packed_') AND c.relkind = 'r'
                      AND c.oid NOT IN (SELECT s.relation FROM walle.stored s WHERE s.is_trusted));
  stuck text := (SELECT min(s.relation::text) FROM walle.stored s WHERE s.parent = policy.parent AND s.kind = 'detached'
                   AND policy.retention_mode = 'pack' AND s.relation NOT IN (SELECT relation FROM walle.to_pack(policy)));
  part walle.stored;
  retyped text;
BEGIN
  IF failure IS NOT NULL THEN
    RETURN walle.finding_of('warn', 'a detached day could not be packed: ' || failure, 'Mend that; the next run tries again.');
  ELSIF stuck IS NOT NULL THEN
    RETURN walle.finding_of('warn', format('%s stays detached, as it is no ordinary table of the same owner', stuck),
                            'Give it to the table''s owner, or write it to a file with walle archive.');
  ELSIF unmarked IS NOT NULL THEN
    RETURN walle.finding_of('warn', format('%s looks packed, but its comment or owner is not walle''s, so walle_history leaves it out', unmarked),
                            'Put back the comment and the owner that it had; docs/packing.md shows the comment.');
  END IF;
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
    END IF;
  END LOOP;
  RETURN walle.finding_of('ok', 'the packed days fit the table');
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

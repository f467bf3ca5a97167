-- All that would go on pointing at the old table, or that a partitioned table cannot have.
CREATE OR REPLACE FUNCTION walle.conversion_obstacles(plain regclass, key name) RETURNS SETOF text
LANGUAGE sql STABLE AS $$
  SELECT dependents FROM walle.dependents(plain, walle.overflow_of(plain)) AS dependents WHERE dependents IS NOT NULL
  UNION ALL
  SELECT format('unique index %s, which lacks %I', i.indexrelid::regclass, key)
  FROM walle.unique_indexes_without(plain, key) AS i WHERE NOT i.indisprimary
  UNION ALL
  SELECT format('constraint %I', k.conname) FROM pg_constraint k
  WHERE k.conrelid = plain AND k.conname <> 'walle_cutover'
    AND (k.contype = 'x' OR k.contype = 'c' AND k.connoinherit
         OR k.contype = 'f' AND (NOT k.convalidated OR k.confrelid = plain))
  UNION ALL
  SELECT format('identity column %I', a.attname) FROM pg_attribute a WHERE a.attrelid = plain AND a.attidentity <> ''
  UNION ALL
  SELECT format('trigger %I, which has a transition table', t.tgname) FROM pg_trigger t
  WHERE t.tgrelid = plain AND t.tgtype & 1 = 1 AND coalesce(t.tgoldtable, t.tgnewtable) IS NOT NULL
  UNION ALL
  -- A partition's trigger may not send a row to another partition.
  SELECT format('trigger %I, which changes %I before the insert', t.tgname, key) FROM pg_trigger t
  JOIN pg_proc f ON f.oid = t.tgfoid
  WHERE t.tgrelid = plain AND t.tgtype & 7 = 7 AND regexp_replace(f.prosrc, '--[^\n]*', '', 'g') ~* format(
    '(;|\m(begin|then|else|loop))\s*new\s*\.\s*"?%s"?\s*:?=|\minto\s+(strict\s+)?([\w."]+\s*,\s*)*new\s*\.\s*"?%1$s\M',
    regexp_replace(key, '\W', '\\\&', 'g'))
  UNION ALL
  SELECT format('logical slot %s, which would get rows from beyond the cutover twice', slots)
  FROM walle.decoding_slots() AS slots WHERE slots IS NOT NULL
  UNION ALL
  SELECT format('rule %I', r.rulename) FROM pg_rewrite r WHERE r.ev_class = plain
  UNION ALL
  SELECT format('publication %I', p.pubname) FROM walle.publications(plain, plain) AS p
  UNION ALL
  SELECT 'row-level security' FROM pg_class c WHERE c.oid = plain AND c.relrowsecurity
  UNION ALL
  SELECT format('inheritance from %s', i.inhparent::regclass) FROM pg_inherits i WHERE i.inhrelid = plain
$$;

-- Called by src/adopt.
CREATE OR REPLACE FUNCTION walle.require_convertible(plain regclass, key name) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  obstacles text := (SELECT string_agg(obstacle, '; ') FROM walle.conversion_obstacles(plain, key) AS obstacle);
BEGIN
  PERFORM walle.require_may_change(plain);
  IF (walle.attribute(plain, key)).atttypid IS DISTINCT FROM 'bigint'::regtype THEN
    RAISE EXCEPTION
        '% was not converted: walle convert takes only a table whose time is a bigint column %, in epoch milliseconds%',
      plain, quote_ident(key),
      (SELECT concat(', and this one has ' || string_agg(format('%I %s', a.attname, a.atttypid::regtype), ', '))
       FROM pg_attribute a
       WHERE a.attrelid = plain AND (a.attname = key OR a.atttypid = 'timestamptz'::regtype))
      USING ERRCODE = 'WA003',
        HINT =
          'For a timestamptz key, make a partitioned table yourself, attach this one to it, and call walle_manage.';
  ELSIF NOT (walle.attribute(plain, key)).attnotnull THEN
    RAISE EXCEPTION '% was not converted: its column % must be NOT NULL', plain, quote_ident(key)
      USING ERRCODE = 'WA003', HINT = format('ALTER TABLE %s ALTER %I SET NOT NULL;', plain, key);
  ELSIF obstacles IS NOT NULL THEN
    RAISE EXCEPTION '% was not converted, because this cannot be carried over: %', plain, obstacles
      USING ERRCODE = 'WA003', HINT = 'Drop those, convert, and create them again on the new table.';
  END IF;
END $$;

-- What the user should know before it begins.
-- Called by src/adopt.
CREATE OR REPLACE FUNCTION walle.conversion_notes(plain regclass, key name) RETURNS SETOF text
LANGUAGE sql STABLE AS $$
  SELECT format('The primary key becomes (%1$s, %2$I). ON CONFLICT (%1$s) must then name both.',
                walle.column_list(walle.column_names(plain, i.indkey::smallint[])), key)
  FROM walle.unique_indexes_without(plain, key) AS i WHERE i.indisprimary
  UNION ALL
  SELECT format('Trigger %I runs before each insert. If it ever moves %I to another day, that insert will fail.',
                t.tgname, key)
  FROM pg_trigger t
  WHERE t.tgrelid = plain AND t.tgtype & 7 = 7 AND t.tgname <> '~walle_divert'
  UNION ALL
  SELECT format('Index %s stays on the old rows only. New days get the templates; walle_set_index adds one as: %s',
                i.indexrelid::regclass, walle.index_definition(i.indexrelid))
  FROM pg_index i WHERE i.indrelid = plain AND NOT i.indisunique
$$;

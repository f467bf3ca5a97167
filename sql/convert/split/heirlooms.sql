-- Dropping the source would take along things that serve the whole table, without any CASCADE. A conversion by an
-- earlier release, or by hand, leaves them on the old table. The swap hands them to the parent.

-- Constraint triggers of other tables that say FROM the source, with their copies on those tables' partitions.
CREATE OR REPLACE FUNCTION walle.triggers_from(source regclass) RETURNS SETOF pg_trigger
LANGUAGE sql STABLE AS $$
  SELECT t.* FROM pg_trigger t JOIN pg_constraint k ON k.oid = t.tgconstraint AND k.contype = 't'
  WHERE t.tgconstrrelid = source AND t.tgrelid <> source
$$;

-- The states go from the top down, since setting a table's also sets its partitions'.
CREATE OR REPLACE FUNCTION walle.repoint_triggers_sql(parent regclass, source regclass) RETURNS text[]
LANGUAGE sql STABLE SET datestyle = 'ISO' SET extra_float_digits = 3 AS $$
  SELECT ARRAY(
    SELECT format('%s; COMMENT ON TRIGGER %I ON %s IS %L; COMMENT ON CONSTRAINT %2$I ON %3$s IS %5$L',
                  overlay(printed PLACING format(' FROM %s ', parent) FROM strpos(printed, clause) FOR length(clause)),
                  t.tgname, t.tgrelid::regclass, obj_description(t.oid, 'pg_trigger'),
                  obj_description(t.tgconstraint, 'pg_constraint'))
    FROM walle.triggers_from(source) AS t, pg_get_triggerdef(t.oid) AS printed, format(' FROM %s ', source) AS clause
    WHERE t.tgparentid = 0)
  || ARRAY(SELECT walle.trigger_state_sql(t) FROM walle.triggers_from(source) AS t
           ORDER BY (SELECT count(*) FROM pg_partition_ancestors(t.tgrelid)))
$$;

-- A sequence can belong only to a table of its own schema and owner. Otherwise it goes on by itself.
CREATE OR REPLACE FUNCTION walle.hand_over_sequences_sql(parent regclass, source regclass) RETURNS text[]
LANGUAGE sql STABLE AS $$
  SELECT ARRAY(
    SELECT format('ALTER SEQUENCE %s OWNED BY %s', own.oid::regclass,
                  CASE WHEN (own.relnamespace, own.relowner) = (heir.relnamespace, heir.relowner)
                       THEN format('%s.%I', parent, a.attname) ELSE 'NONE' END)
    FROM pg_depend d JOIN pg_attribute a ON a.attrelid = source AND a.attnum = d.refobjsubid
    JOIN pg_class own ON own.oid = d.objid AND own.relkind = 'S' JOIN pg_class heir ON heir.oid = parent
    WHERE d.classid = 'pg_class'::regclass AND d.refclassid = d.classid AND d.refobjid = source AND d.deptype = 'a')
$$;

-- The comment of statistics that a conversion has handed over already. A migration may have dropped them since.
CREATE OR REPLACE FUNCTION walle.comment_of_statistics_copy() RETURNS text
LANGUAGE sql IMMUTABLE
RETURN 'walle: a copy of statistics of the partitioned table';

-- The parent gets their names, which a later migration may use.
CREATE OR REPLACE FUNCTION walle.hand_over_statistics_sql(parent regclass, source regclass) RETURNS text[]
LANGUAGE sql STABLE AS $$
  SELECT ARRAY(SELECT walle.copy_statistics_sql(s, parent, format('%s.%I', s.stxnamespace::regnamespace, s.stxname))
               FROM walle.statistics_lacking(source, parent) AS s
               WHERE obj_description(s.oid, 'pg_statistic_ext') IS DISTINCT FROM walle.comment_of_statistics_copy())
$$;

CREATE OR REPLACE FUNCTION walle.locks_for_heirlooms(source regclass) RETURNS walle.lock_request[]
LANGUAGE sql STABLE AS $$
  SELECT ARRAY(SELECT ROW(t.tgrelid, 'ACCESS EXCLUSIVE')::walle.lock_request FROM walle.triggers_from(source) AS t
               ORDER BY t.oid)
         || walle.sequence_locks(ARRAY[source])
$$;

CREATE OR REPLACE FUNCTION walle.drop_source(parent regclass, source regclass) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  afterwards text[] := walle.repoint_triggers_sql(parent, source) || walle.hand_over_statistics_sql(parent, source);
BEGIN
  PERFORM walle.run_all(walle.hand_over_sequences_sql(parent, source));
  PERFORM walle.drop_attached(parent, source);
  PERFORM walle.run_all(afterwards);
END $$;

-- Why that would fail. A dry run cannot try it, as it would hold up writers.
CREATE OR REPLACE FUNCTION walle.obstacles_in_heirlooms(parent regclass, source regclass) RETURNS SETOF text
LANGUAGE sql STABLE AS $$
  SELECT format('trigger %I on %s says FROM %s; the owner of that table must create it again with FROM %s', t.tgname,
                t.tgrelid::regclass, source, parent)
  FROM walle.triggers_from(source) AS t
  WHERE walle.ownership_advice(ARRAY[t.tgrelid::regclass]) IS NOT NULL
     OR NOT has_function_privilege(t.tgfoid, 'EXECUTE')
  UNION ALL
  SELECT format('its statistics object %I cannot be made again; first run: GRANT CREATE ON SCHEMA %s TO %I', s.stxname,
                s.stxnamespace::regnamespace, current_user)
  FROM walle.statistics_lacking(source, parent) AS s WHERE NOT has_schema_privilege(s.stxnamespace, 'CREATE')
  UNION ALL
  SELECT format('%s needs the sequence %s, which would go with its identity column; give that a sequence of its own',
                pg_describe_object(needs.classid, needs.objid, needs.objsubid), own.objid::regclass)
  FROM pg_depend own JOIN pg_sequence s ON s.seqrelid = own.objid
  JOIN pg_depend needs ON needs.refclassid = own.classid AND needs.refobjid = own.objid AND needs.deptype = 'n'
  WHERE own.classid = 'pg_class'::regclass AND own.refobjid = source AND own.deptype = 'i'
$$;

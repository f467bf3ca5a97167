-- What the stand-in gets last, and how it may then differ from the partitioned table. It adds to convert/carry.sql what
-- a conversion refuses or leaves to the partitions. The statements name the table, so they are run once the stand-in
-- has its name.

CREATE OR REPLACE FUNCTION walle.rules_sql(parent regclass) RETURNS text[]
LANGUAGE sql STABLE SET datestyle = 'ISO' SET intervalstyle = 'postgres' SET extra_float_digits = 3 AS $$
  SELECT ARRAY(
    SELECT format('%s ALTER TABLE %s %s RULE %I', walle.reparsable(pg_get_ruledef(r.oid)), parent,
                  CASE r.ev_enabled WHEN 'D' THEN 'DISABLE' WHEN 'A' THEN 'ENABLE ALWAYS'
                                    WHEN 'R' THEN 'ENABLE REPLICA' ELSE 'ENABLE' END, r.rulename)
    FROM pg_rewrite r WHERE r.ev_class = parent)
$$;

-- All that a trial can be given too, since it concerns no other table and takes no name from the real one.
CREATE OR REPLACE FUNCTION walle.own_objects_sql(parent regclass) RETURNS text[]
LANGUAGE sql STABLE AS $$
  SELECT walle.unvalidated_checks_sql(parent) || walle.grants_sql(parent, parent::text)
    || walle.row_policies_sql(parent) || walle.triggers_sql(parent) || walle.rules_sql(parent)
    || ARRAY(SELECT format('ALTER TABLE %s ENABLE ROW LEVEL SECURITY', parent)
             FROM pg_class c WHERE c.oid = parent AND c.relrowsecurity)
$$;

-- NOT VALID holds for every later write, and reads no row. Those that were valid are validated after the swap.
CREATE OR REPLACE FUNCTION walle.unchecked_foreign_keys_sql(parent regclass) RETURNS text[]
LANGUAGE sql STABLE AS $$
  SELECT ARRAY(SELECT concat(walle.add_constraint_sql(k), CASE WHEN k.convalidated THEN ' NOT VALID' END)
               FROM pg_constraint k WHERE k.conrelid = parent AND k.contype = 'f' AND k.conparentid = 0 ORDER BY k.oid)
$$;

-- The parent's extended statistics, and those of another kind that an earlier release left on the old partition.
CREATE OR REPLACE FUNCTION walle.statistics_to_carry(parent regclass) RETURNS SETOF pg_statistic_ext
LANGUAGE sql STABLE AS $$
  SELECT s.* FROM pg_statistic_ext s WHERE s.stxrelid = parent
  UNION ALL
  (SELECT DISTINCT ON (definition) s.*
   FROM pg_statistic_ext s JOIN pg_inherits i ON i.inhrelid = s.stxrelid AND i.inhparent = parent,
        walle.statistics_definition(s) AS definition
   WHERE definition NOT IN (SELECT walle.statistics_definition(own) FROM pg_statistic_ext own
                            WHERE own.stxrelid = parent)
     AND obj_description(s.oid, 'pg_statistic_ext') IS DISTINCT FROM walle.comment_of_statistics_copy()
   ORDER BY definition, s.oid)
$$;

-- Takes the `statistics` to the plain table, names and all.
CREATE OR REPLACE FUNCTION walle.move_statistics(statistics pg_statistic_ext[], plain regclass) RETURNS void
LANGUAGE sql AS $$
  SELECT walle.run_all(ARRAY(
    SELECT format('DROP STATISTICS %s; %s', qualified, walle.copy_statistics_sql(s, plain, qualified))
    FROM unnest(statistics) AS s, format('%s.%I', s.stxnamespace::regnamespace, s.stxname) AS qualified))
$$;

CREATE OR REPLACE FUNCTION walle.make_constraints(plain regclass, indexes walle.plain_index[]) RETURNS void
LANGUAGE sql AS $$
  SELECT walle.run_all(ARRAY(
    SELECT format('ALTER TABLE %s ADD %s USING INDEX %I %s', plain, i.backs, walle.passing_name(plain, i), i.timing)
    FROM unnest(indexes) AS i WHERE i.backs IS NOT NULL))
$$;

-- What partitions hold, and the parent's own n_distinct where that is no tag of walle's.
CREATE OR REPLACE FUNCTION walle.tune_stand_in(policy walle.policy, plain regclass) RETURNS void
LANGUAGE sql AS $$
  SELECT walle.tune_plain(policy, plain);
  SELECT walle.run_all(ARRAY(
    SELECT format('ALTER TABLE %s ALTER %I SET (%s)', plain, a.attname, option)
    FROM pg_attribute a, unnest(a.attoptions) AS option
    WHERE a.attrelid = policy.parent AND NOT a.attisdropped AND option ^@ 'n_distinct='
      AND walle.tag_in(ARRAY[option]) IS NULL));
$$;

-- Without an invalid index, which a note names, and without walle's mark on an index that a template has made.
CREATE OR REPLACE FUNCTION walle.facts_of_parent(parent regclass) RETURNS jsonb
LANGUAGE sql STABLE AS $$
  SELECT jsonb_object_agg(f.key, f.value - ARRAY(SELECT text 'description'
                                                 WHERE (f.value ->> 'description') ^@ walle.index_mark()))
  FROM jsonb_each(walle.facts_of(parent, walle.indexes_left_behind(parent))) AS f
$$;

CREATE OR REPLACE FUNCTION walle.expected_of_stand_in(parent regclass, plain regclass, indexes walle.plain_index[])
RETURNS walle.exemption[]
LANGUAGE sql STABLE AS $$
  SELECT ARRAY[
    ('column .*', 'attoptions', 'they are walle''s tags, or come from the partitions afterwards'),
    ('.*', 'relpersistence', 'a table that was unlogged is so again'),
    ('table', 'relam', 'only a table with rows needs one'),
    ('foreign key .*', 'convalidated', 'it is validated after the swap'),
    ('foreign key .*', 'conindid|uses', 'PostgreSQL chooses among the equal indexes of the table that it points at'),
    ('(foreign key|constraint) .*', 'connoinherit', 'partitions inherited them')]::walle.exemption[]
  || ARRAY(
    SELECT (format('(NOT NULL of )?column %s', walle.as_pattern(a.attname)), 'attnotnull|existence',
            'it follows the primary key, or is as it was')::walle.exemption
    FROM pg_attribute a WHERE a.attrelid = plain AND a.attnotnull <> (walle.attribute(parent, a.attname)).attnotnull
    UNION ALL
    SELECT (object, property, 'the primary key is the earlier one, or the one that was asked for')::walle.exemption
    FROM (VALUES ('(constraint of )?primary key index',
                  'existence|indn(key)?atts|ind(key|collation|class|option)|conkey|uses'),
                 ('field \d+ of primary key index', '.*')) AS listed (object, property)
    WHERE walle.index_definition((walle.primary_index(parent)).indexrelid)
      IS DISTINCT FROM walle.index_definition((walle.primary_index(plain)).indexrelid)
    UNION ALL
    SELECT (walle.as_pattern(o.key), 'existence', 'each partition had it')::walle.exemption
    FROM walle.index_objects(plain, '{}') AS o
    WHERE o.id IN (SELECT walle.built_index(plain, i) FROM unnest(indexes) AS i WHERE i.template IS NOT NULL))
$$;

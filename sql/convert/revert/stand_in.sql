-- The plain table while it is filled. It has the columns, the valid checks and in the end the indexes. All else comes
-- in the swap, so that no trigger fires for a copied row, and no copy keeps a device from being deleted.

CREATE OR REPLACE FUNCTION walle.stand_in_name(policy walle.policy) RETURNS name
LANGUAGE sql IMMUTABLE
RETURN 'walle_revert_' || replace((policy).id::text, '-', '');

CREATE OR REPLACE FUNCTION walle.stand_in_of(policy walle.policy) RETURNS regclass
LANGUAGE sql STABLE
RETURN walle.relation_in(walle.schema_of((policy).parent), walle.stand_in_name(policy));

-- Changes with anything that walle.create_stand_in takes from the table.
CREATE OR REPLACE FUNCTION walle.stand_in_stamp(parent regclass, key walle.plain_key) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT encode(sha256(convert_to(concat_ws(
    ' ', walle.schema_of(parent)::oid, walle.tablespace_sql(parent), walle.not_null_columns(parent, key),
    ARRAY(SELECT (a.attname, a.atttypid, a.atttypmod, a.attcollation, a.attgenerated, a.attstorage, a.attcompression,
                  d.adbin)::text
          FROM pg_attribute a LEFT JOIN pg_attrdef d ON d.adrelid = parent AND d.adnum = a.attnum
          WHERE a.attrelid = parent AND a.attnum > 0 AND NOT a.attisdropped ORDER BY a.attnum),
    ARRAY(SELECT (k.conname, k.conbin)::text FROM pg_constraint k
          WHERE k.conrelid = parent AND k.contype IN ('c', 'n') AND k.convalidated ORDER BY k.conname)),
    'UTF8')), 'hex')
$$;

CREATE OR REPLACE FUNCTION walle.create_stand_in(parent regclass, key walle.plain_key, qualified text) RETURNS regclass
LANGUAGE plpgsql SET default_tablespace = '' AS $$
DECLARE
  origin walle.origin := walle.origin_of(parent);
  plain regclass := walle.create_like(
    parent, qualified, '{IDENTITY,STATISTICS,INDEXES}',
    concat('USING ' || quote_ident(origin.access_method), walle.tablespace_sql(parent)), origin.was_unlogged IS TRUE);
BEGIN
  PERFORM walle.drop_copied_check(plain, k) FROM walle.unvalidated_checks(parent) AS k;
  PERFORM walle.set_nullability(plain, walle.not_null_columns(parent, key), walle.name_of(parent));
  PERFORM walle.match_parent_access(parent, plain);
  RETURN plain;
END $$;

-- PostgreSQL 18 names a new NOT NULL after its table, which is to be called `final_name`.
CREATE OR REPLACE FUNCTION walle.set_nullability(plain regclass, not_null name[], final_name text) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  named oid[] := ARRAY(SELECT k.oid FROM pg_constraint k WHERE k.conrelid = plain);
BEGIN
  PERFORM walle.run_all(ARRAY(
    SELECT format('ALTER TABLE %s ALTER %I %s NOT NULL', plain, a.attname,
                  CASE WHEN a.attnotnull THEN 'DROP' ELSE 'SET' END)
    FROM pg_attribute a
    WHERE a.attrelid = plain AND a.attnum > 0 AND a.attnotnull <> (a.attname = ANY (not_null))));
  PERFORM walle.run_all(ARRAY(
    SELECT format('ALTER TABLE %s RENAME CONSTRAINT %I TO %I', plain, k.conname,
                  walle.fitted_name(final_name, format('_%s_not_null', (walle.column_names(plain, k.conkey))[1])))
    FROM pg_constraint k WHERE k.conrelid = plain AND k.oid <> ALL (named)));
END $$;

-- What an index is called until the swap. It says what the index is, so the catalog shows which are still to build.
CREATE OR REPLACE FUNCTION walle.passing_name(plain regclass, index walle.plain_index) RETURNS name
LANGUAGE sql STABLE
RETURN 'walle_plain_' || left(encode(sha256(convert_to(concat_ws(
  ' ', plain::oid, (index).model::oid, (index).template, (index).is_unique, (index).definition), 'UTF8')), 'hex'), 32);

CREATE OR REPLACE FUNCTION walle.built_index(plain regclass, index walle.plain_index) RETURNS regclass
LANGUAGE sql STABLE
RETURN walle.relation_in(walle.schema_of(plain), walle.passing_name(plain, index));

CREATE OR REPLACE FUNCTION walle.unbuilt_indexes(plain regclass, indexes walle.plain_index[])
RETURNS walle.plain_index[]
LANGUAGE sql STABLE AS $$
  SELECT ARRAY(SELECT i FROM unnest(indexes) AS i WHERE walle.built_index(plain, i) IS NULL)
$$;

-- Those that a migration has dropped or changed since they were built.
CREATE OR REPLACE FUNCTION walle.drop_unwanted_indexes(plain regclass, indexes walle.plain_index[]) RETURNS void
LANGUAGE sql AS $$
  SELECT walle.run_all(ARRAY(
    SELECT coalesce((SELECT walle.drop_constraint_sql(k) FROM pg_constraint k WHERE k.conindid = x.indexrelid),
                    format('DROP INDEX %s', x.indexrelid::regclass))
    FROM pg_index x, walle.name_of(x.indexrelid) AS name
    WHERE x.indrelid = plain AND name ^@ 'walle_plain_'
      AND name NOT IN (SELECT walle.passing_name(plain, i) FROM unnest(indexes) AS i)))
$$;

-- It locks only the stand-in, which the table's writers never touch. An exclusion is no index without its constraint.
CREATE OR REPLACE FUNCTION walle.build_plain_index(plain regclass, index walle.plain_index) RETURNS void
LANGUAGE sql SET default_tablespace = '' SET datestyle = 'ISO' AS $$
  SELECT walle.displace_autovacuum(walle.one_lock(plain, 'SHARE UPDATE EXCLUSIVE'));
  SELECT walle.execute(walle.reparsable(coalesce(
    (SELECT format('ALTER TABLE %s ADD CONSTRAINT %I %s', plain, name, pg_get_constraintdef(k.oid))
     FROM pg_constraint k WHERE k.conindid = index.model AND k.contype = 'x'),
    format('CREATE %s INDEX %I ON %s USING %s', CASE WHEN index.is_unique THEN 'UNIQUE' END, name, plain,
           index.definition))))
  FROM walle.passing_name(plain, index) AS name;
$$;

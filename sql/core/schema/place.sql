-- Naming and placing a new partition, or a new table of history.

-- Makes the partition schema if it is missing and the role may.
CREATE OR REPLACE FUNCTION walle.provide_schema(policy walle.policy) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  wanted name := walle.partition_schema_now(policy);
BEGIN
  IF wanted IS NOT NULL AND walle.schema_named(wanted) IS NULL
     AND has_database_privilege(current_database(), 'CREATE') THEN
    PERFORM walle.execute(walle.create_schema_sql(policy.parent, wanted));
    PERFORM walle.execute(format('COMMENT ON SCHEMA %I IS %L', wanted, walle.schema_mark()));
  END IF;
END $$;

-- The comment by which a revert knows that it may drop the schema, once that is empty.
CREATE OR REPLACE FUNCTION walle.schema_mark() RETURNS text
LANGUAGE sql IMMUTABLE
RETURN 'made by walle for partitions';

CREATE OR REPLACE FUNCTION walle.create_schema_sql(parent regclass, schema name) RETURNS text
LANGUAGE sql STABLE
RETURN (SELECT format('CREATE SCHEMA %I AUTHORIZATION %s;', schema, c.relowner::regrole)
        FROM pg_class c WHERE c.oid = parent);

-- The table's name with this ending, as it is free where the table's new tables go.
CREATE OR REPLACE FUNCTION walle.free_table_name(policy walle.policy, tail text) RETURNS text
LANGUAGE plpgsql AS $$
BEGIN
  RETURN walle.free_name_in(ARRAY[walle.schema_for_tables(policy)], walle.name_of(policy.parent), tail);
END $$;

-- Qualified and quoted, for a table that is about to be made.
CREATE OR REPLACE FUNCTION walle.place_new_table(policy walle.policy, table_name text) RETURNS text
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.provide_schema(policy);
  RETURN format('%s.%I', walle.schema_for_tables(policy), table_name);
END $$;

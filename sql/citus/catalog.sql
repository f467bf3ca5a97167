CREATE OR REPLACE FUNCTION walle.has_citus() RETURNS boolean
LANGUAGE sql STABLE
RETURN to_regclass('pg_catalog.pg_dist_partition') IS NOT NULL;

-- Citus's functions and catalog are used dynamically, as they are absent from most servers.
CREATE OR REPLACE FUNCTION walle.call_citus(call text, VARIADIC arguments text[]) RETURNS text
LANGUAGE plpgsql SET client_min_messages = warning AS $$
DECLARE
  result text;
BEGIN
  EXECUTE 'SELECT ' || format(call, VARIADIC arguments) INTO result;
  RETURN result;
END $$;

CREATE OR REPLACE FUNCTION walle.is_distributed(relation regclass) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
  IF NOT walle.has_citus() THEN
    RETURN false;
  END IF;
  RETURN walle.call_citus('EXISTS (SELECT FROM pg_dist_partition WHERE logicalrelid = %L::regclass)', relation::text)::boolean;
END $$;

CREATE OR REPLACE FUNCTION walle.shard_count(relation regclass) RETURNS integer
LANGUAGE plpgsql STABLE AS $$
BEGIN
  IF NOT walle.is_distributed(relation) THEN
    RETURN 1;
  END IF;
  RETURN walle.call_citus('count(*) FROM pg_dist_shard WHERE logicalrelid = %L::regclass', relation::text)::integer;
END $$;

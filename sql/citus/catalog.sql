-- Citus's catalog is read dynamically, as it is absent from most servers.
CREATE OR REPLACE FUNCTION walle.is_distributed(relation regclass) RETURNS boolean
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  RETURN walle.has_rows(to_regclass('pg_catalog.pg_dist_partition'),
                        format('logicalrelid = %s::regclass AND partmethod = ''h''', relation::oid)) IS TRUE;
END $$;

CREATE OR REPLACE FUNCTION walle.shard_count(relation regclass) RETURNS integer
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  shards integer := 1;
BEGIN
  IF walle.is_distributed(relation) THEN
    EXECUTE format('SELECT count(*) FROM %s WHERE logicalrelid = $1', 'pg_dist_shard') INTO shards USING relation;
  END IF;
  RETURN shards;
END $$;

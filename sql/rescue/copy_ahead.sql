-- A rescue keeps a ledger: which row version (ctid and xmin) was copied to where. That
-- finds later inserts, updates and deletes without a trigger and without a primary key.

-- INSERT returns its rows in the order it read them, which pairs each copy with its source. A full join is
-- never a nested loop, which stale statistics would choose.
CREATE OR REPLACE FUNCTION walle.copy_tracked(parent regclass, draft walle.draft, condition text, sources tid[] DEFAULT NULL)
RETURNS void
LANGUAGE plpgsql SET work_mem = '64MB' SET jit = off SET row_security = off AS $$
BEGIN
  PERFORM walle.execute(format($sql$
    WITH source AS MATERIALIZED (SELECT ctid AS walle_source, xmin AS walle_version, %1$s FROM %2$s WHERE %3$s),
         copied AS (INSERT INTO %4$s (%1$s) SELECT %1$s FROM source RETURNING ctid AS copy)
    INSERT INTO %5$s
    SELECT s.walle_source, s.walle_version, c.copy
    FROM (SELECT walle_source, walle_version, row_number() OVER () AS place FROM source) AS s
    FULL JOIN (SELECT copy, row_number() OVER () AS place FROM copied) AS c USING (place)
    $sql$, walle.column_list(walle.stored_columns(parent)), walle.default_partition(parent), condition,
    draft.relation, walle.ledger_name(draft)), sources);
END $$;

-- Brings the copy in line with the default partition, and returns how many rows differed. Stale copies
-- go first, or the new version of an updated row would collide with its old one.
CREATE OR REPLACE FUNCTION walle.sync_copy(parent regclass, draft walle.draft) RETURNS bigint
LANGUAGE plpgsql SET work_mem = '128MB' SET jit = off SET row_security = off AS $$
DECLARE
  stranded text := walle.within_sql(parent, draft.bounds);
  fresh tid[];
  stale tid[];
BEGIN
  SELECT lists[1]::tid[], lists[2]::tid[] INTO fresh, stale FROM walle.value_of(format($sql$
    SELECT ARRAY[coalesce(array_agg(live.ctid) FILTER (WHERE ledger.copy IS NULL), '{}')::text,
                 coalesce(array_agg(ledger.copy) FILTER (WHERE live.ctid IS NULL), '{}')::text]
    FROM (SELECT ctid, xmin FROM %s WHERE %s) AS live
    FULL JOIN %s AS ledger ON ledger.source = live.ctid AND ledger.version = live.xmin
    WHERE ledger.copy IS NULL OR live.ctid IS NULL
    $sql$, walle.default_partition(parent), stranded, walle.ledger_name(draft)), NULL::text[]) AS found (lists);
  IF stale <> '{}' THEN
    PERFORM walle.execute(format('DELETE FROM %s WHERE ctid = ANY ($1)', draft.relation), stale);
    PERFORM walle.execute(format('DELETE FROM %s WHERE copy IN (SELECT unnest($1))', walle.ledger_name(draft)), stale);
  END IF;
  IF fresh <> '{}' THEN
    PERFORM walle.copy_tracked(parent, draft, 'ctid IN (SELECT unnest($1)) AND ' || stranded, fresh);
  END IF;
  RETURN cardinality(fresh) + cardinality(stale);
END $$;

-- A publication of all tables sends walle's own tables too, and a subscriber that lacks them, or a new column of
-- theirs, stops for good.
DO $$
DECLARE
  publication name := (SELECT min(p.pubname::text) FROM pg_publication p WHERE p.puballtables);
BEGIN
  IF publication IS NOT NULL AND (SELECT coalesce(max(m.version), 0) FROM walle.migration m) < {{schema_version}}
     AND EXISTS (SELECT FROM pg_replication_slots s WHERE s.database = current_database() AND s.plugin = 'pgoutput')
     AND current_setting('walle.subscribers_ready', true) IS DISTINCT FROM 'on' THEN
    RAISE EXCEPTION 'publication % is FOR ALL TABLES, so its subscribers would stop at the tables in schema walle',
      publication
      USING ERRCODE = 'WA003',
        HINT = 'Publish by table or schema instead. Or install this version on each subscriber first, '
               'and then here with --subscribers-ready (in SQL: SET walle.subscribers_ready = on).';
  END IF;
END $$;

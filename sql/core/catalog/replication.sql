-- The publications that carry a partition's changes, under its own name or its parent's.
CREATE OR REPLACE FUNCTION walle.publications(parent regclass, partition regclass) RETURNS SETOF pg_publication
LANGUAGE sql STABLE AS $$
  SELECT p.* FROM pg_publication p
  WHERE EXISTS (SELECT FROM pg_get_publication_tables(p.pubname::text) AS t WHERE t.relid IN (parent, partition))
$$;

-- The logical slots that get every table's changes, without a publication.
CREATE OR REPLACE FUNCTION walle.decoding_slots() RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT string_agg(s.slot_name, ', ') FROM pg_replication_slots s
  WHERE s.database = current_database() AND s.plugin NOT IN ('pgoutput', 'citus')
$$;

CREATE OR REPLACE FUNCTION walle.is_decoded(parent regclass, partition regclass) RETURNS boolean
LANGUAGE sql STABLE AS $$
  SELECT walle.decoding_slots() IS NOT NULL OR EXISTS (SELECT FROM walle.publications(parent, partition))
$$;

-- Are all partitions' changes published under the parent's name? Only then do subscribers get a new day's.
CREATE OR REPLACE FUNCTION walle.publishes_root(publication pg_publication, parent regclass) RETURNS boolean
LANGUAGE sql STABLE AS $$
  SELECT EXISTS (SELECT FROM pg_get_publication_tables(publication.pubname::text) AS t WHERE t.relid = parent)
$$;

CREATE OR REPLACE FUNCTION walle.publish_root_sql(publication pg_publication, parent regclass) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT concat_ws(
    ' ', format('ALTER PUBLICATION %I SET (publish_via_partition_root = true);', publication.pubname),
    CASE WHEN EXISTS (SELECT FROM pg_publication_rel r
                      JOIN pg_inherits i ON i.inhrelid = r.prrelid AND i.inhparent = parent
                      WHERE r.prpubid = publication.oid)
           AND NOT EXISTS (SELECT FROM pg_publication_rel r WHERE r.prpubid = publication.oid AND r.prrelid = parent)
           THEN format('ALTER PUBLICATION %I ADD TABLE %s;', publication.pubname, parent) END,
    '-- then refresh each subscription')
$$;

-- Why whoever consumes changes would end with the wrong rows if some were deleted from `source` and inserted into
-- another partition; NULL if they would not.
CREATE OR REPLACE FUNCTION walle.obstacle_to_moving(parent regclass, source regclass) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT CASE WHEN p.pubinsert <> p.pubdelete
                THEN format('make publication %I publish both insert and delete', p.pubname)
              ELSE format('publication %I does not follow rows into a new partition: %s', p.pubname,
                          walle.publish_root_sql(p, parent)) END
  FROM walle.publications(parent, source) AS p
  WHERE p.pubinsert <> p.pubdelete OR NOT walle.publishes_root(p, parent)
  UNION ALL
  SELECT format('%s would not learn which rows were deleted: ALTER TABLE %s REPLICA IDENTITY FULL; '
                'ALTER TABLE %s REPLICA IDENTITY FULL;',
                consumer, parent, source)
  FROM coalesce('slot ' || walle.decoding_slots(),
                (SELECT 'publication ' || min(p.pubname::text)
                 FROM walle.publications(parent, source) AS p WHERE p.pubdelete)) AS consumer,
       pg_class c
  WHERE consumer IS NOT NULL AND c.oid = source AND c.relreplident <> 'f'
    AND NOT EXISTS (SELECT FROM pg_index i
                    WHERE i.indrelid = source AND (i.indisreplident OR i.indisprimary AND c.relreplident = 'd'))
  UNION ALL
  SELECT format('a subscription writes to %s by name; have its publisher use publish_via_partition_root', source)
  FROM pg_subscription_rel r WHERE r.srrelid = source LIMIT 1
$$;

-- A regclass is dumped by name, or as a bare number once its table is gone, and so can come back as an error or as
-- another table. Tables are now known by the marks in their comments; see sql/0-views.

-- The public views let go of the old columns. Users' views may depend on them, so they are emptied and not dropped.
DECLARE
  statement text;
BEGIN
  FOR statement IN
    SELECT format('CREATE OR REPLACE VIEW public.%I AS SELECT %s', c.relname,
                  string_agg(format('NULL::%s %s AS %I', format_type(a.atttypid, a.atttypmod),
                                    'COLLATE ' || nullif(a.attcollation, 0)::regcollation, a.attname), ', ' ORDER BY a.attnum))
    FROM pg_class c JOIN pg_attribute a ON a.attrelid = c.oid
    WHERE c.relnamespace = 'public'::regnamespace AND c.relname IN ('walle_policies', 'walle_index_templates', 'walle_detached')
      AND c.relkind = 'v'
    GROUP BY c.relname
  LOOP
    EXECUTE statement;
  END LOOP;
END;

-- `last_oid` counts only in the database `seen_in`, and is NULL once the table was found gone. `last_columns` is by
-- column number. `configured_name` is the name under which the table was last installed.
ALTER TABLE walle.policy RENAME TO managed;
ALTER TABLE walle.managed
  ADD COLUMN id uuid NOT NULL DEFAULT gen_random_uuid(),
  ADD COLUMN last_oid oid,
  ADD COLUMN last_name text,
  ADD COLUMN last_columns name[],
  ADD COLUMN seen_in text,
  ADD COLUMN configured_name text,
  ADD COLUMN is_retention_set_in_sql boolean NOT NULL DEFAULT false,
  ADD COLUMN storage_parameters text;
DELETE FROM walle.managed WHERE NOT EXISTS (SELECT FROM pg_partitioned_table t WHERE t.partrelid = parent);
UPDATE walle.managed m
SET (last_oid, last_name, configured_name) = (
      SELECT c.oid, name, CASE WHEN m.is_installed THEN name END
      FROM pg_class c, format('%s.%I', c.relnamespace::regnamespace, c.relname) AS name WHERE c.oid = m.parent),
    seen_in = (SELECT concat_ws('/', (pg_control_system()).system_identifier, d.oid, 'walle.managed'::regclass::oid)
               FROM pg_database d WHERE d.datname = current_database()),
    -- Who set it is not known, so no install may shorten it unasked.
    is_retention_set_in_sql = keep_days IS NOT NULL OR EXISTS (SELECT FROM walle.event e WHERE e.detail LIKE 'keep\_days from %');
COMMENT ON TABLE walle.managed IS 'One row per managed table. Without this comment, the database was restored without comments.';

-- A number in walle.detached may have become another table's in a restore. Ours is named for its day, or in the log.
DECLARE
  statement text;
BEGIN
  FOR statement IN
    SELECT format('COMMENT ON TABLE %s IS %L', d.relation, concat_ws(E'\n', obj_description(d.relation, 'pg_class'),
             concat_ws(' ', 'walle', 'of=' || m.id, 'id=' || gen_random_uuid(), 'kind=detached',
                       'day=' || to_char(d.day::timestamp, 'YYYY-MM-DD'), 'bounds=' || d.bounds::text)))
    FROM walle.detached d JOIN walle.managed m USING (parent) JOIN pg_class c ON c.oid = d.relation
    WHERE c.relkind IN ('r', 'p') AND NOT c.relispartition AND pg_has_role(c.relowner, 'USAGE')
      AND (c.relname ~ to_char(d.day::timestamp, 'YYYY_?MM_?DD')
           OR EXISTS (SELECT FROM walle.event e WHERE e.outcome = 'detached' AND e.partition_name = c.relname AND e.day = d.day)
           -- If it was renamed, its indexes still are.
           OR EXISTS (SELECT FROM pg_index i JOIN pg_class x ON x.oid = i.indexrelid
                      WHERE i.indrelid = c.oid AND x.relname ~ to_char(d.day::timestamp, 'YYYY_?MM_?DD')))
  LOOP
    EXECUTE statement;
  END LOOP;
END;
DROP TABLE walle.detached;

-- `mark` is in the comment of each index that is made from the template, and `witness` is the last one seen.
ALTER TABLE walle.index_template ADD COLUMN table_id uuid, ADD COLUMN mark uuid, ADD COLUMN witness oid;
UPDATE walle.index_template t SET table_id = m.id, mark = md5(m.id || t.suffix || t.definition)::uuid
FROM walle.managed m WHERE m.parent = t.parent;
ALTER TABLE walle.hold ADD COLUMN table_id uuid;
UPDATE walle.hold h SET table_id = m.id FROM walle.managed m WHERE m.parent = h.parent;

ALTER TABLE walle.index_template DROP COLUMN parent, ALTER mark SET NOT NULL, ADD PRIMARY KEY (table_id, profile, suffix);
ALTER TABLE walle.hold DROP COLUMN parent, ADD PRIMARY KEY (table_id, day, bounds);
ALTER TABLE walle.managed DROP COLUMN parent, ADD PRIMARY KEY (id);
ALTER TABLE walle.index_template ADD FOREIGN KEY (table_id) REFERENCES walle.managed ON DELETE CASCADE;
ALTER TABLE walle.hold ADD FOREIGN KEY (table_id) REFERENCES walle.managed ON DELETE CASCADE;

DROP FUNCTION IF EXISTS public.walle_configure;
ALTER TYPE walle.due ADD ATTRIBUTE access boolean;

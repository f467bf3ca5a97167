-- The store is one packed table among its parent's partitions, partitioned by year. It holds every packed day.

CREATE OR REPLACE FUNCTION walle.create_store(policy walle.policy) RETURNS regclass
LANGUAGE plpgsql AS $$
DECLARE
  name text := walle.place_new_table(policy, walle.free_table_name(policy, '_packed'));
BEGIN
  PERFORM walle.run_all(
    ARRAY[format('CREATE TABLE %s (%s) PARTITION BY RANGE (walle_first) %s', name,
                 walle.packed_columns_sql(
                   policy, walle.point_fields(policy, policy.parent), 'walle_part uuid NOT NULL, walle_about jsonb'),
                 walle.tablespace_sql(policy.parent)),
          format('CREATE INDEX %I ON %s (walle_part, walle_rows)', walle.store_index_name(policy.id), name),
          format('CREATE INDEX ON %s (walle_first)', name), format('ALTER TABLE %s REPLICA IDENTITY FULL', name)]);
  PERFORM walle.match_parent_access(policy.parent, name::regclass);
  PERFORM walle.link_fields(policy.parent, name::regclass, walle.column_list_of(policy.parent));
  RETURN name::regclass;
END $$;

-- An empty store goes, and with it the fields of dropped columns and any question about them.
CREATE OR REPLACE FUNCTION walle.drop_empty_store(policy walle.policy) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  store regclass := walle.store_of(policy);
BEGIN
  IF store IS NULL OR EXISTS (SELECT FROM walle.part t WHERE t.table_id = policy.id AND walle.is_in_store(t))
     OR walle.has_rows(store) OR walle.dependents(store, walle.view_of(policy.id)) IS NOT NULL THEN
    RETURN;
  END IF;
  PERFORM walle.close_reader(policy, store);
  PERFORM walle.take_locks(
    ARRAY(SELECT ROW(k.confrelid, 'ACCESS EXCLUSIVE')::walle.lock_request FROM walle.store_keys(store) AS k),
    walle.wait_limits_of(policy, is_pressing => false));
  PERFORM walle.execute(format('DROP TABLE %s', store));
END $$;

-- Broken clocks have a partition on either side of the years.
CREATE OR REPLACE FUNCTION walle.period_of(ms bigint, OUT label text, OUT bounds int8range)
LANGUAGE sql STABLE AS $$
  SELECT CASE WHEN year < 2010 THEN 'past' WHEN year >= 2070 THEN 'future' ELSE year::text END,
         int8range(CASE WHEN year >= 2010 THEN walle.day_start(make_date(year, 1, 1), 'UTC') END,
                   CASE WHEN year < 2070 THEN walle.day_start(make_date(year + 1, 1, 1), 'UTC') END)
  FROM CAST(greatest(2009, least(2070, extract(year FROM walle.day_of(ms, 'UTC')))) AS integer) AS year
$$;

-- The partition for groups that begin at this moment. A tablespace for packed days takes in all of it.
CREATE OR REPLACE FUNCTION walle.store_partition(policy walle.policy, store regclass, ms bigint) RETURNS regclass
LANGUAGE plpgsql AS $$
DECLARE
  period record := walle.period_of(ms);
  partition regclass := (
    SELECT i.inhrelid FROM pg_inherits i WHERE i.inhparent = store AND walle.bounds_of(store, i.inhrelid) @> ms);
BEGIN
  IF partition IS NULL THEN
    partition := walle.create_table_like(store, walle.free_name(store, walle.name_of(store), '_' || period.label));
    PERFORM walle.match_parent_access(policy.parent, partition);
    PERFORM walle.attach(store, partition, period.bounds);
  END IF;
  PERFORM walle.execute(format('ALTER %s %s SET TABLESPACE %I', CASE c.relkind WHEN 'i' THEN 'INDEX' ELSE 'TABLE' END,
                               c.oid::regclass, s.spcname))
  FROM pg_class c, pg_tablespace s, pg_database d
  WHERE (c.oid = partition OR c.oid IN (SELECT i.indexrelid FROM pg_index i WHERE i.indrelid = partition))
    AND d.datname = current_database() AND s.spcname = policy.packed_tablespace
    AND s.oid <> coalesce(nullif(c.reltablespace, 0), d.dattablespace);
  RETURN partition;
END $$;

-- Gives a part a marker in each partition that the groups of a work table belong in. Returns how many are new.
CREATE OR REPLACE FUNCTION walle.store_markers(policy walle.policy, part walle.stored, packed regclass) RETURNS integer
LANGUAGE plpgsql AS $$
DECLARE
  key walle.key := walle.group_key(policy.parent);
  starts bigint[] := walle.value_of(
    format('SELECT array_agg(DISTINCT floor(greatest(0, least(5e12, %s)) / 86400000)::bigint * 86400000) FROM %s',
           walle.key_ms_sql(key), packed),
    NULL::bigint[]);
  start bigint;
  markers integer := 0;
BEGIN
  FOR start IN SELECT min(ms) FROM unnest(coalesce(starts, ARRAY[walle.day_start(part.day, 'UTC')])) AS ms
               GROUP BY (walle.period_of(ms)).label LOOP
    markers := markers + walle.execute(
      format('INSERT INTO %s (walle_rows, walle_first, walle_part) SELECT 0, %s, %L WHERE NOT EXISTS (SELECT FROM %1$s '
             'WHERE walle_part = %3$L AND walle_rows = 0)',
             walle.store_partition(policy, part.relation, start), walle.key_literal(start, key), part.id));
  END LOOP;
  RETURN markers;
END $$;

-- Copies groups from a work table, and returns conditions that find them again, some 20,000 rows each. A dropped
-- column's field gets empty offsets, which tell these groups from those that have its values.
CREATE OR REPLACE FUNCTION walle.store_groups(part walle.stored, packed regclass, about jsonb) RETURNS text[]
LANGUAGE plpgsql AS $$
DECLARE
  list record;
BEGIN
  SELECT string_agg(CASE WHEN new.name IS NULL THEN quote_ident(f.offsets_name)
                         ELSE format('%I, %I, %I', f.name, f.array_name, f.offsets_name) END,
                    ', ') AS targets,
         string_agg(CASE WHEN new.name IS NULL THEN '''{}'''
                         ELSE format('%I, %I, %I', new.name, new.array_name, new.offsets_name) END,
                    ', ') AS sources
  INTO list
  FROM walle.fields(part.relation) AS f LEFT JOIN walle.fields(packed) AS new USING (name) WHERE f.name IS NOT NULL;
  RETURN walle.value_of(format($sql$
    WITH stored AS (INSERT INTO %s (walle_part, walle_rows, walle_first, walle_last, %I, %s, walle_about)
                    SELECT %L, walle_rows, walle_first, walle_last, %I, %s, %L FROM %s
                    RETURNING tableoid, ctid, walle_rows)
    SELECT ARRAY(SELECT format('g.tableoid = %%s AND g.ctid = ANY (%%L)', tableoid, array_agg(ctid))
                 FROM (SELECT *, sum(walle_rows) OVER (ORDER BY tableoid, ctid) / 20000 AS slice FROM stored) AS sliced
                 GROUP BY tableoid, slice)$sql$,
    part.relation, (walle.point_places(part.relation)).column_name, list.targets, part.id,
    (walle.point_places(packed)).column_name, list.sources, about, packed), NULL::text[]);
END $$;

-- The last check before the original goes: the new groups, read from the store as walle_history reads them, must sum up
-- as it did, and have its constants. The caller keeps the table's columns still, so this stops as soon as anyone waits
-- for the table.
CREATE OR REPLACE FUNCTION walle.require_read_back(
  parent regclass, store regclass, slices text[], row_count bigint, digest numeric, constants jsonb
) RETURNS void
LANGUAGE plpgsql SET row_security = off SET jit = off
SET datestyle = 'ISO' SET intervalstyle = 'postgres' SET extra_float_digits = 3 AS $$
DECLARE
  cut text := gen_random_uuid(); -- stands for a slice's condition
  numbered text := walle.numbered_sql(parent, walle.rows_sql(
    parent, store, format('FROM %s AS g, %s WHERE %s', store, walle.unpacking_sql(store), cut)));
  summing text := walle.digest_sql(
    walle.varying_fields(ARRAY(SELECT f FROM walle.fields(parent) AS f), constants), numbered);
  comparing text := walle.has_constants_sql(parent, store, constants, numbered, cut);
  has_constants boolean := true;
  slice text;
  sums jsonb;
BEGIN
  FOREACH slice IN ARRAY slices LOOP
    IF parent IN (SELECT w.relation FROM walle.waiters() AS w) THEN
      RAISE EXCEPTION 'gave way to a session that is changing %', parent USING ERRCODE = 'lock_not_available';
    END IF;
    has_constants := has_constants AND walle.value_of(replace(comparing, cut, slice), false);
    sums := walle.value_of(replace(summing, cut, slice), sums);
    row_count := row_count - (sums ->> 'rows')::bigint;
    digest := digest - (sums ->> 'digest')::numeric;
  END LOOP;
  IF (has_constants AND row_count = 0 AND (digest = 0 OR slices = '{}')) IS NOT TRUE THEN
    RAISE EXCEPTION 'the rows in % differ from the original%', store,
      CASE WHEN walle.stored_columns(parent) <> walle.column_list_of(parent)
             THEN '; if the function of a generated column has changed, an UPDATE of the day computes it anew'
           ELSE '' END USING ERRCODE = 'WA003';
  END IF;
END $$;

-- The index says that every group has one device. After a change of the device column that may not be so.
CREATE OR REPLACE FUNCTION walle.index_by_device(policy walle.policy, store regclass) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  field walle.field := (SELECT f FROM walle.fields(store) AS f WHERE f.name = policy.device_column);
BEGIN
  PERFORM walle.execute(format('DROP INDEX %s', i.indexrelid::regclass))
  FROM pg_index i, walle.column_names(store, i.indkey::smallint[]) AS names
  WHERE i.indrelid = store AND names[2] = 'walle_first' AND names[1] IS DISTINCT FROM field.name;
  IF field.name IS NOT NULL AND walle.device_field(policy, store) IS NULL
     AND NOT walle.has_rows(store, walle.is_mixed_sql(field)) THEN
    PERFORM walle.execute(format('CREATE INDEX ON %s (%I, walle_first)', store, field.name));
  END IF;
END $$;

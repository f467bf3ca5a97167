-- The one list of where a table's old rows are. walle.part is a claim, and the catalog confirms it: a detached table
-- carries a tag for its id, and the store, which holds the packed days, has an index that is named for its table's.

-- The type of what walle.parts returns. For one day of a week or a month, `whole` has the bounds of its table.
CREATE OR REPLACE VIEW walle.stored AS
SELECT NULL::regclass AS relation, t.*, NULL::int8range AS whole FROM walle.part t WHERE false;

CREATE OR REPLACE FUNCTION walle.store_index_name(table_id uuid) RETURNS name
LANGUAGE sql IMMUTABLE
RETURN 'walle_packed_' || replace(table_id::text, '-', '');

-- Anyone can copy a tag or a name. So walle reads a table that it has not seen before only if its owner has a say in
-- the managed table anyway. A superuser counts as a member of every role, which says nothing for those.
CREATE OR REPLACE FUNCTION walle.is_trusted(relation oid, parent regclass) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (SELECT pg_has_role(c.relowner, owner.oid, 'MEMBER')
                 OR pg_has_role(owner.oid, c.relowner, 'MEMBER') AND NOT owner.rolsuper
                 OR c.relowner = (SELECT n.nspowner FROM pg_namespace n WHERE n.nspname = 'walle')
          FROM pg_class c, pg_class model JOIN pg_roles owner ON owner.oid = model.relowner
          WHERE c.oid = relation AND model.oid = parent);
END $$;

-- The others are copies, as pg_dump makes them.
CREATE OR REPLACE FUNCTION walle.original_among(candidates oid[], part walle.part, parent regclass) RETURNS regclass
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (SELECT id FROM unnest(candidates) AS id WHERE id = part.last_oid OR walle.is_trusted(id, parent)
          ORDER BY id = part.last_oid DESC, id::regclass::text = part.last_name DESC, id LIMIT 1);
END $$;

-- With no packed day on the list, only a store beside the table or among its partitions counts. One elsewhere is
-- somebody's copy.
CREATE OR REPLACE FUNCTION walle.store_of(policy walle.policy) RETURNS regclass
LANGUAGE plpgsql STABLE AS $$
DECLARE
  candidates oid[] := ARRAY(SELECT i.indrelid FROM pg_class x JOIN pg_index i ON i.indexrelid = x.oid
                            WHERE x.relname = walle.store_index_name(policy.id) AND x.relkind = 'I');
  listed walle.part;
BEGIN
  IF candidates = '{}' THEN
    RETURN NULL;
  END IF;
  SELECT * INTO listed FROM walle.part t WHERE t.table_id = policy.id AND walle.is_in_store(t) LIMIT 1;
  IF NOT FOUND THEN
    candidates := ARRAY(
      SELECT id FROM unnest(candidates) AS id
      WHERE walle.schema_of(id) = walle.schema_named(walle.partition_schema_now(policy))
        OR walle.schema_of(id) IN (SELECT walle.schema_of(t) FROM unnest(walle.with_partitions(policy.parent)) AS t));
  END IF;
  RETURN walle.original_among(candidates, listed, policy.parent);
END $$;

CREATE OR REPLACE FUNCTION walle.has_part_tag(relation oid, id text) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
DECLARE
  tag text := '=' || walle.tag_for(id);
BEGIN
  RETURN EXISTS (SELECT FROM pg_attribute a WHERE a.attrelid = relation AND strpos(a.attoptions::text, tag) > 0);
END $$;

-- For each part with a table of its own, the unattached tables that carry its tag or its mark. The whole catalog is
-- searched only after a restore or a drop.
CREATE OR REPLACE FUNCTION walle.bearers(policy walle.policy, within int8range)
RETURNS TABLE (part_id text, tables oid[])
LANGUAGE plpgsql STABLE SET jit = off AS $$
BEGIN
  RETURN QUERY WITH parts AS MATERIALIZED (
      SELECT t.id, t.last_oid,
             walle.has_part_tag(t.last_oid, t.id) OR walle.mark_of(t.last_oid) ->> 'id' = t.id AS is_there
      FROM walle.part t
      WHERE t.table_id = policy.id AND NOT walle.is_in_store(t) AND (t.span && within OR within = '(,)')),
    lost AS MATERIALIZED (SELECT id, walle.tag_for(id) AS tag FROM parts WHERE is_there IS NOT TRUE) SELECT seen.id,
    array_agg(c.oid)
    FROM (SELECT id, last_oid FROM parts WHERE is_there
          UNION
          SELECT lost.id, a.attrelid FROM pg_attribute a, lost
          WHERE EXISTS (TABLE lost) AND a.attoptions IS NOT NULL AND lost.tag = left(walle.tag_in(a.attoptions), 16)
          UNION
          SELECT lost.id, k.relation::oid FROM walle.mark k, lost
          WHERE EXISTS (TABLE lost) AND lost.id = k.mark ->> 'id') AS seen
    JOIN pg_class c ON c.oid = seen.last_oid AND NOT c.relispartition AND c.relpersistence <> 't'
    GROUP BY 1;
END $$;

-- `relation` is NULL for a part that cannot be found. A detached table is its owner's to drop or to attach again, so
-- one that is gone is no part any more.
CREATE OR REPLACE FUNCTION walle.parts(policy walle.policy, within int8range DEFAULT '(,)') RETURNS SETOF walle.stored
LANGUAGE plpgsql STABLE SET jit = off AS $$
DECLARE
  store regclass := walle.store_of(policy);
BEGIN
  RETURN QUERY
    SELECT CASE WHEN walle.is_in_store(t) THEN store ELSE walle.original_among(b.tables, t, policy.parent) END,
           t.*, NULL::int8range
    FROM walle.part t LEFT JOIN walle.bearers(policy, within) AS b ON b.part_id = t.id
    WHERE t.table_id = policy.id AND (t.span && within OR within = '(,)')
      AND (t.kind = 'packed' OR b.tables IS NOT NULL)
    ORDER BY t.day, t.bounds, t.kind DESC, t.last_oid;
END $$;

CREATE OR REPLACE FUNCTION walle.has_history(policy walle.policy) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN EXISTS (SELECT FROM walle.part t WHERE t.table_id = policy.id) OR walle.store_of(policy) IS NOT NULL;
END $$;

CREATE OR REPLACE FUNCTION walle.history_tables(policy walle.policy) RETURNS regclass[]
LANGUAGE sql STABLE AS $$
  SELECT ARRAY(SELECT DISTINCT s.relation FROM walle.parts(policy) AS s WHERE s.relation IS NOT NULL ORDER BY 1)
$$;

-- In each partition of the store that it reaches, a packed day has a marker: a group without rows, which no erasure
-- or foreign key deletes. So a day whose marker is gone was lost with all else there.
CREATE OR REPLACE FUNCTION walle.missing_parts(policy walle.policy, within int8range DEFAULT '(,)')
RETURNS SETOF walle.stored
LANGUAGE plpgsql STABLE SET row_security = off AS $$
DECLARE
  parts walle.stored[] := ARRAY(SELECT s FROM walle.parts(policy, within) AS s);
  ids text[] := ARRAY(SELECT s.id FROM unnest(parts) AS s WHERE walle.is_in_store(s) AND s.relation IS NOT NULL);
  present jsonb := '{}'::jsonb;
BEGIN
  IF ids <> '{}' THEN
    EXECUTE format('SELECT jsonb_object_agg(walle_part, n) FROM (SELECT walle_part, count(*) AS n FROM %s
                    WHERE walle_part = ANY ($1) AND walle_rows = 0 GROUP BY 1) AS markers', walle.store_of(policy))
    INTO present USING ids::uuid[];
  END IF;
  RETURN QUERY SELECT * FROM unnest(parts) AS s
  WHERE s.relation IS NULL OR s.markers > coalesce((present ->> s.id)::integer, 0);
END $$;

CREATE OR REPLACE FUNCTION walle.advice_on_missing(policy walle.policy, part walle.stored) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT coalesce((SELECT format('If this is the table, give it to the owner: ALTER TABLE %s OWNER TO %s;',
                                 c.oid::regclass, model.relowner::regrole)
                   FROM pg_class c, pg_class model
                   WHERE part.relation IS NULL AND c.oid = walle.table_named(part.last_name)
                     AND model.oid = policy.parent AND NOT walle.is_trusted(c.oid, policy.parent)),
                  format('Bring it back from a backup, or give it up: SELECT * FROM walle_drop_partition(%L, %L);',
                         walle.iso(part.day), policy.parent))
$$;

-- Going on without a part would pass for a complete answer.
CREATE OR REPLACE FUNCTION walle.require_whole(policy walle.policy, within int8range DEFAULT '(,)') RETURNS void
LANGUAGE plpgsql STABLE AS $$
DECLARE
  missing walle.stored := (SELECT s FROM walle.missing_parts(policy, within) AS s LIMIT 1);
BEGIN
  IF missing.id IS NOT NULL THEN
    RAISE EXCEPTION 'the % day % is missing from %', missing.kind, walle.iso(missing.day), missing.last_name
      USING ERRCODE = 'WA003', HINT = walle.advice_on_missing(policy, missing);
  END IF;
END $$;

CREATE OR REPLACE FUNCTION walle.packed_bounds(policy walle.policy) RETURNS int8multirange
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (
    SELECT coalesce(range_agg(t.bounds), '{}') FROM walle.part t WHERE t.table_id = policy.id AND t.kind = 'packed');
END $$;

-- Where in this range there may be rows that have left the table.
CREATE OR REPLACE FUNCTION walle.span_within(policy walle.policy, within int8range) RETURNS int8multirange
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (SELECT coalesce(range_agg(piece), '{}') * int8multirange(within) FROM walle.part t, unnest(t.span) AS piece
          WHERE t.table_id = policy.id AND t.span && within AND NOT t.is_copy);
END $$;

-- A stray joins its packed day by a DELETE, of which no subscriber or trigger may hear.
CREATE OR REPLACE FUNCTION walle.may_join_strays(policy walle.policy) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
DECLARE
  fallback regclass := walle.default_partition(policy.parent);
BEGIN
  RETURN NOT walle.is_decoded(policy.parent, fallback)
    AND NOT EXISTS (SELECT FROM pg_trigger t
                    WHERE t.tgrelid IN (policy.parent, fallback) AND NOT t.tgisinternal AND t.tgtype & 8 > 0
                      AND t.tgname NOT IN ('walle_ctid_guard', 'walle_copy'));
END $$;

-- A partition, described like the parts that it may become.
CREATE OR REPLACE FUNCTION walle.partition_as_part(policy walle.policy, relation regclass, day date, bounds int8range)
RETURNS walle.stored
LANGUAGE sql STABLE AS $$
  SELECT jsonb_populate_record(NULL::walle.stored,
                               jsonb_build_object('relation', relation::oid, 'table_id', policy.id,
                                                  'id', walle.source_id(relation), 'kind', 'partition', 'day', day,
                                                  'bounds', bounds, 'span', int8multirange(coalesce(bounds, '(,)')),
                                                  'sources', walle.earlier_sources(relation), 'is_copy', false))
$$;

-- The tables whose mark says that they hold old rows of this table, but that are not on its list.
CREATE OR REPLACE FUNCTION walle.unlisted_tables(policy walle.policy) RETURNS SETOF walle.stored
LANGUAGE sql STABLE AS $$
  SELECT s.*
  FROM walle.mark k
  JOIN pg_class c ON c.oid = k.relation,
  jsonb_populate_record(
    NULL::walle.stored,
    k.mark || jsonb_build_object(
      'relation', c.oid, 'table_id', policy.id, 'is_copy', k.mark ? 'copy', 'row_count', k.mark -> 'rows',
      'live_bytes', k.mark -> 'was',
      'span', coalesce(int8multirange((k.mark ->> 'bounds')::int8range), (k.mark ->> 'span')::int8multirange, '{(,)}'),
      'sources', walle.restored_sources(c.oid), 'bytes',
      CASE WHEN k.mark ? 'was' THEN pg_total_relation_size(c.oid) END)) AS s
  WHERE strpos(k.comment, 'walle of=' || policy.id) > 0 AND k.comment ~ ' kind=(detached|packed)'
    AND NOT c.relispartition AND c.relpersistence <> 't' AND c.oid NOT IN (SELECT unnest(walle.history_tables(policy)))
$$;

-- The names of the tables that hold a part's rows.
CREATE OR REPLACE FUNCTION walle.store_tables(part walle.stored) RETURNS text[]
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN coalesce(nullif(ARRAY(SELECT walle.name_of(i.inhrelid) FROM pg_inherits i
                               WHERE i.inhparent = part.relation AND walle.is_in_store(part)
                                 AND walle.bounds_of(part.relation, i.inhrelid) && part.span
                               ORDER BY 1),
                         '{}'),
                  ARRAY[coalesce(walle.name_of(part.relation), part.last_name)]);
END $$;

CREATE OR REPLACE FUNCTION walle.packs_expired_days(policy walle.policy) RETURNS boolean
LANGUAGE sql IMMUTABLE
RETURN (policy).retention_mode = 'pack' AND (policy).keep_days IS NOT NULL;

-- A packed day's recorded bytes are those of its work table. This makes them its share of the store's real size.
CREATE OR REPLACE FUNCTION walle.store_scale(policy walle.policy) RETURNS numeric
LANGUAGE sql AS $$
  SELECT coalesce((SELECT sum(s.table_bytes + s.index_bytes) FROM walle.sizes(ARRAY(
                     SELECT i.inhrelid::regclass FROM pg_inherits i WHERE i.inhparent = store)) AS s)
                  / (SELECT nullif(sum(t.bytes), 0) FROM walle.part t
                     WHERE t.table_id = policy.id AND walle.is_in_store(t)), 1)
  FROM walle.store_of(policy) AS store
$$;

-- The tables that a copy reads. Maintenance goes on meanwhile, so they come and go. The one rule for that: a source
-- that is gone, or whose stamp has changed, loses its copies, and one that is not on the list is copied whole.

-- Every table that holds rows of this one: its partitions, its detached tables, and those of its packed days.
-- pg_partition_tree would lock them all.
CREATE OR REPLACE FUNCTION walle.copied_tables(policy walle.policy) RETURNS regclass[]
LANGUAGE sql STABLE SET jit = off AS $$
  WITH RECURSIVE tree (id) AS (
    SELECT policy.parent::oid
    UNION SELECT s.relation::oid FROM walle.parts(policy) AS s WHERE NOT s.is_copy
    UNION SELECT i.inhrelid FROM tree JOIN pg_inherits i ON i.inhparent = tree.id)
  SELECT ARRAY(SELECT c.oid::regclass FROM tree JOIN pg_class c ON c.oid = tree.id WHERE c.relkind <> 'p' ORDER BY 1)
$$;

-- The table whose columns say how a source is read: the parent, the store, or a detached table itself.
CREATE OR REPLACE FUNCTION walle.model_of(source regclass) RETURNS regclass
LANGUAGE sql STABLE
RETURN coalesce(pg_partition_root(source), source);

-- Changes if places have lost their meaning, if a write may have passed the trigger, or if old rows read differently.
-- Its plan is kept from before the copy made its triggers, of which there may be thousands, so it must not scan them.
CREATE OR REPLACE FUNCTION walle.source_stamp(parent regclass, source regclass) RETURNS text
LANGUAGE plpgsql STABLE SET enable_seqscan = off SET jit = off AS $$
DECLARE
  model regclass := walle.model_of(source);
  shape text;
BEGIN
  IF model <> parent THEN
    shape := md5(walle.shape_of(model) || ARRAY(
      SELECT a.attoptions::text FROM pg_attribute a WHERE a.attrelid = model AND a.attnum > 0 ORDER BY a.attnum)::text);
  END IF;
  RETURN concat_ws(' ', pg_relation_filenode(source),
                   (SELECT t.xmin FROM pg_trigger t WHERE t.tgrelid = source AND t.tgname = 'walle_copy'), shape);
END $$;

-- The numbers of the sources that are gone or have changed, and the tables that are to become sources.
CREATE OR REPLACE FUNCTION walle.compare_sources(
  policy walle.policy, copy walle.copy, OUT stale smallint[], OUT unlisted regclass[]
)
LANGUAGE sql STABLE SET jit = off AS $$
  SELECT coalesce(array_agg(s.number) FILTER (WHERE s.number IS NOT NULL AND NOT holds), '{}'),
         coalesce(array_agg(t.id ORDER BY t.id) FILTER (WHERE t.id IS NOT NULL AND NOT holds), '{}')
  FROM unnest(CASE WHEN copy.only_source IS NULL THEN walle.copied_tables(policy)
                   ELSE ARRAY[copy.only_source::regclass] END) AS t (id)
  FULL JOIN unnest(copy.sources) AS s ON s.relation = t.id::oid,
  LATERAL (SELECT s.stamp IS NOT NULL AND (s.stamp = walle.source_stamp(policy.parent, t.id)) IS TRUE
           OFFSET 0) AS judged (holds)
$$;

CREATE OR REPLACE FUNCTION walle.pages_of(relation regclass) RETURNS bigint
LANGUAGE sql VOLATILE
RETURN pg_relation_size(relation) / current_setting('block_size')::integer;

-- Puts the trigger on these tables, and lists them. Their writers wait from here to the commit.
CREATE OR REPLACE FUNCTION walle.watch_sources(policy walle.policy, copy walle.copy, tables regclass[])
RETURNS walle.copy
LANGUAGE plpgsql AS $$
DECLARE
  source regclass;
BEGIN
  IF copy.last_number + cardinality(tables) > 32767 THEN
    RAISE EXCEPTION 'the copy of % has met over 32,767 tables', policy.parent
      USING ERRCODE = 'WA003', HINT = 'Undo it with --abort, and begin again.';
  END IF;
  PERFORM walle.take_locks(walle.lock_requests(tables, 'SHARE ROW EXCLUSIVE'), walle.wait_limits_of(policy));
  FOREACH source IN ARRAY tables LOOP
    CONTINUE WHEN NOT EXISTS (SELECT FROM pg_class c WHERE c.oid = source);
    copy.last_number := copy.last_number + 1;
    PERFORM walle.execute(format(
      'CREATE OR REPLACE TRIGGER walle_copy AFTER INSERT OR UPDATE OR DELETE ON %s FOR EACH ROW '
      'EXECUTE FUNCTION walle.log_change(%L, %L, %L, %L); ALTER TABLE %1$s ENABLE ALWAYS TRIGGER walle_copy',
      source, 'walle.' || walle.copy_name(policy), copy.last_number,
      CASE WHEN walle.is_packed(walle.model_of(source)) THEN 'groups' ELSE 'rows' END,
      CASE WHEN copy.only_source IS NULL THEN ''
           ELSE (walle.attribute(source, (walle.key_of(policy.parent)).column_name)).attnum::text END));
    copy.sources := copy.sources || ROW(
      source, copy.last_number, walle.source_stamp(policy.parent, source), walle.pages_of(source), 0, 0
    )::walle.copy_source;
  END LOOP;
  RETURN copy;
END $$;

-- Keeps a source as it is listed until the commit, or gives way so that the next step can list it anew.
CREATE OR REPLACE FUNCTION walle.hold_source(policy walle.policy, source walle.copy_source) RETURNS void
LANGUAGE plpgsql SET lock_timeout = '300ms' AS $$
BEGIN
  PERFORM pg_relation_size(source.relation); -- waits for a DROP, where LOCK would fail
  IF EXISTS (SELECT FROM pg_class c WHERE c.oid = source.relation) THEN
    EXECUTE format('LOCK TABLE ONLY %s IN ACCESS SHARE MODE', source.relation::regclass);
  END IF;
  IF walle.source_stamp(policy.parent, source.relation) <> source.stamp THEN
    RAISE EXCEPTION 'gave way, as a table with rows of % has just been changed', policy.parent
      USING ERRCODE = 'lock_not_available';
  END IF;
END $$;

-- The rows of a source g that meet the condition, as history shows them, and then the place of each. All rows of a
-- packed group have the group's.
CREATE OR REPLACE FUNCTION walle.source_rows_sql(policy walle.policy, source regclass, condition text) RETURNS text
LANGUAGE plpgsql STABLE AS $$
DECLARE
  model regclass := walle.model_of(source);
  place text := format(', g.ctid AS %I', walle.copy_name(policy));
  origin text := format('FROM ONLY %s AS g%s WHERE %s', source,
                        CASE WHEN walle.is_packed(model) THEN ', ' || walle.unpacking_sql(model) END, condition);
BEGIN
  IF model = policy.parent OR NOT walle.is_packed(model) AND walle.is_like(policy.parent, model) THEN
    RETURN format('SELECT %s%s %s', walle.column_list(walle.column_list_of(policy.parent)), place, origin);
  END IF;
  RETURN walle.rows_sql(policy.parent, model, origin, place);
END $$;

-- Every row that a copy of the whole table will make.
CREATE OR REPLACE FUNCTION walle.copied_rows_sql(policy walle.policy) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT string_agg(walle.table_rows_sql(policy, relation), ' UNION ALL ')
  FROM (SELECT unnest(walle.live_tables(policy))
        UNION SELECT s.relation FROM walle.parts(policy) AS s WHERE NOT s.is_copy) AS tables (relation)
$$;

-- Raises unless all of a table's old rows can be read.
CREATE OR REPLACE FUNCTION walle.require_readable(policy walle.policy) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.require_whole(policy);
  PERFORM walle.require_answered(
    policy.parent, ARRAY(SELECT DISTINCT s.relation FROM walle.parts(policy) AS s WHERE NOT s.is_copy));
END $$;

-- Raises if a copy of the whole table could not finish.
CREATE OR REPLACE FUNCTION walle.require_copyable(policy walle.policy) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  source regclass;
BEGIN
  PERFORM walle.require_no_other_copy(policy, 'revert'), walle.require_readable(policy);
  FOREACH source IN ARRAY walle.copied_tables(policy) LOOP
    IF (SELECT c.relkind <> 'r' FROM pg_class c WHERE c.oid = source) THEN
      RAISE EXCEPTION 'the rows of % cannot be copied, as it is a foreign table', source
        USING ERRCODE = 'WA003', HINT = 'Move its rows to an ordinary partition, or detach it.';
    END IF;
    PERFORM walle.require_owned(source);
    PERFORM walle.require_same_generated(policy, source, walle.source_rows_sql(policy, source, 'true'));
  END LOOP;
END $$;

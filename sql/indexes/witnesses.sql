-- A template is text, which no rename or type change reaches. An index that was made from it does follow them, so
-- one such index on an attached partition is the template's witness, and says how the template reads now.

CREATE OR REPLACE FUNCTION walle.index_mark(template walle.index_template DEFAULT NULL) RETURNS text
LANGUAGE sql IMMUTABLE
RETURN 'made by walle from an index template' || coalesce(' ' || (template).mark::text, '');

-- The comment is also how `walle reindex` knows, even after a dump and restore, which indexes it may drop.
CREATE OR REPLACE FUNCTION walle.is_our_index(index regclass) RETURNS boolean
LANGUAGE sql STABLE
RETURN starts_with(obj_description(index, 'pg_class'), walle.index_mark()) IS TRUE;

CREATE OR REPLACE FUNCTION walle.mark_index_sql(relation regclass, index_name text, template walle.index_template) RETURNS text
LANGUAGE sql STABLE
RETURN format('COMMENT ON INDEX %s IS %L', walle.name_beside(relation, index_name), walle.index_mark(template));

-- Printing an index opens its table, so none of a `locked` one is taken.
CREATE OR REPLACE FUNCTION walle.witness_of(parent regclass, template walle.index_template, locked regclass[]) RETURNS oid
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN coalesce(
    (SELECT x.indexrelid FROM pg_index x JOIN pg_inherits i ON i.inhrelid = x.indrelid AND i.inhparent = parent
     WHERE x.indexrelid = template.witness AND x.indrelid <> ALL (locked)
       AND obj_description(x.indexrelid, 'pg_class') = walle.index_mark(template)),
    (SELECT max(x.indexrelid) FROM pg_description d JOIN pg_index x ON x.indexrelid = d.objoid
     JOIN pg_inherits i ON i.inhrelid = x.indrelid AND i.inhparent = parent
     WHERE d.description = walle.index_mark(template) AND d.classoid = 'pg_class'::regclass AND x.indrelid <> ALL (locked)));
END $$;

CREATE OR REPLACE FUNCTION walle.current_templates(policy walle.policy) RETURNS SETOF walle.index_template
LANGUAGE plpgsql AS $$
DECLARE
  locked regclass[] := walle.exclusively_locked();
  template walle.index_template;
  printed text;
BEGIN
  FOR template IN SELECT * FROM walle.templates(policy) LOOP
    template.witness := walle.witness_of(policy.parent, template, locked);
    printed := walle.index_definition(template.witness);
    IF walle.index_signature(printed, false) <> walle.index_signature(template.definition, false) THEN
      template.definition := printed;
    END IF;
    RETURN NEXT template;
  END LOOP;
END $$;

CREATE OR REPLACE FUNCTION walle.follow_witnesses(policy walle.policy) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  UPDATE walle.index_template t SET definition = now.definition, witness = now.witness
  FROM walle.current_templates(policy) AS now
  WHERE t.table_id = policy.id AND t.mark = now.mark AND now.witness IS NOT NULL
    AND (t.definition, t.witness) IS DISTINCT FROM (now.definition, now.witness);
END $$;

-- Gives each template that has no witness one at once: an equal index of ours, or a new one on a nearly empty
-- partition that nobody is writing to. Where there is neither, the next day's index will be the first.
CREATE OR REPLACE FUNCTION walle.find_witnesses(policy walle.policy) RETURNS void
LANGUAGE plpgsql SET lock_timeout = '100ms' AS $$
DECLARE
  template walle.index_template;
  latest regclass := (SELECT p.relation FROM walle.partitions(policy) AS p
                      WHERE p.kind <> 'range' OR NOT policy.shared_with_application
                      ORDER BY p.kind = 'future' DESC, p.bounds DESC NULLS LAST LIMIT 1);
  equal regclass;
BEGIN
  FOR template IN SELECT * FROM walle.current_templates(policy) AS t WHERE t.witness IS NULL AND latest IS NOT NULL LOOP
    BEGIN
      SELECT i.index INTO equal FROM walle.indexes(ARRAY[latest]) AS i
      WHERE i.signature = walle.index_signature(template.definition, template.is_unique);
      IF walle.is_our_index(equal) THEN
        PERFORM walle.execute(walle.mark_index_sql(latest, walle.name_of(equal), template));
      ELSIF equal IS NULL AND walle.fits_pages(latest, 16) AND walle.try_locks(walle.one_lock(latest, 'SHARE'), '0') THEN
        PERFORM walle.build_index(latest, template, CASE
          WHEN to_regclass(walle.name_beside(latest, walle.index_name(latest, template.suffix))) IS NOT NULL
          THEN walle.replacement_name(latest, template.suffix) END);
      END IF;
    EXCEPTION WHEN OTHERS THEN
      NULL; -- health and the index step report an index that cannot be built
    END;
  END LOOP;
END $$;

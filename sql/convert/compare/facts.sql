-- All that the catalog says of a table, as {object: {property: value}}. A property is a catalog column, or one of the
-- few that walle.attachments_of adds. It can be kept while the table is changed or dropped.

-- `left_out` has the oids of indexes, constraints and triggers that are not to count.
CREATE OR REPLACE FUNCTION walle.facts_of(relation regclass, left_out oid[] DEFAULT '{}') RETURNS jsonb
LANGUAGE plpgsql STABLE SET jit = off SET plan_cache_mode = force_generic_plan
SET datestyle = 'ISO' SET timezone = 'UTC' SET intervalstyle = 'postgres' SET extra_float_digits = 3 AS $$
DECLARE
  objects walle.object[] := ARRAY(SELECT walle.objects_of(relation, left_out));
  keys jsonb := (SELECT jsonb_object_agg(concat_ws(' ', o.catalog, o.id, o.part), o.key) FROM unnest(objects) AS o);
  skipped text[] := ARRAY(SELECT c.property FROM walle.catalog_columns() AS c
                          WHERE c.how NOT IN ('value', 'set', 'columns', 'own', 'expression'));
  translated jsonb := (SELECT jsonb_object_agg(c.property, c.how) FROM walle.catalog_columns() AS c
                       WHERE c.how IN ('set', 'columns', 'own'));
BEGIN
  RETURN (SELECT jsonb_object_agg(o.key, jsonb_strip_nulls(
                   walle.made_comparable(walle.catalog_row(relation, o) - skipped, translated, relation, objects)
                   || walle.attachments_of(o, keys)))
          FROM unnest(objects) AS o);
END $$;

-- An object's row, with its expressions printed. That of an unknown catalog is empty, so only its existence counts.
CREATE OR REPLACE FUNCTION walle.catalog_row(relation regclass, object walle.object) RETURNS jsonb
LANGUAGE plpgsql STABLE AS $$
BEGIN
  CASE object.catalog::regclass::text
  WHEN 'pg_class' THEN
    RETURN CASE object.part WHEN 0 THEN walle.relation_row(object.id) ELSE walle.column_row(relation, object) END;
  WHEN 'pg_attrdef' THEN
    RETURN (SELECT to_jsonb(d) || jsonb_build_object('adbin', pg_get_expr(d.adbin, d.adrelid))
            FROM pg_attrdef d WHERE d.oid = object.id);
  WHEN 'pg_constraint' THEN
    -- The triggers that enforce it are PostgreSQL's own, so only their state counts.
    RETURN (SELECT to_jsonb(k) || jsonb_build_object('conbin', pg_get_expr(k.conbin, k.conrelid), 'tgenabled', (
                     SELECT max(t.tgenabled::text) FROM pg_trigger t
                     WHERE t.tgconstraint = k.oid AND k.contype <> 't' AND t.tgenabled <> 'O'))
            FROM pg_constraint k WHERE k.oid = object.id);
  WHEN 'pg_trigger' THEN
    RETURN (SELECT to_jsonb(t) || jsonb_build_object(
                     'tgqual', substring(pg_get_triggerdef(t.oid) FROM ' WHEN \((.*)\) EXECUTE FUNCTION '))
            FROM pg_trigger t WHERE t.oid = object.id);
  WHEN 'pg_policy' THEN
    RETURN (SELECT to_jsonb(p) || jsonb_build_object('polqual', pg_get_expr(p.polqual, p.polrelid),
                                                     'polwithcheck', pg_get_expr(p.polwithcheck, p.polrelid))
            FROM pg_policy p WHERE p.oid = object.id);
  WHEN 'pg_rewrite' THEN
    RETURN (SELECT to_jsonb(r) || jsonb_build_object('ev_action', pg_get_ruledef(r.oid))
            FROM pg_rewrite r WHERE r.oid = object.id);
  WHEN 'pg_statistic_ext' THEN
    RETURN (SELECT to_jsonb(s) || jsonb_build_object('stxexprs', pg_get_expr(s.stxexprs, s.stxrelid))
            FROM pg_statistic_ext s WHERE s.oid = object.id);
  WHEN 'pg_type' THEN
    RETURN (SELECT to_jsonb(t) || jsonb_build_object('typacl', coalesce(t.typacl, acldefault('T', t.typowner)))
            FROM pg_type t WHERE t.oid = object.id);
  WHEN 'pg_publication_rel' THEN
    RETURN (SELECT to_jsonb(p) FROM pg_publication_rel p WHERE p.oid = object.id)
      || walle.row_filter_of(object.id);
  ELSE
    RETURN '{}'::jsonb;
  END CASE;
END $$;

-- PostgreSQL 14 has no such column.
CREATE OR REPLACE FUNCTION walle.row_filter_of(membership oid) RETURNS jsonb
LANGUAGE sql STABLE AS $$
  SELECT CASE WHEN current_setting('server_version_num')::integer < 150000 THEN '{}' ELSE walle.value_as_seen(
    format('SELECT jsonb_build_object(''prqual'', pg_get_expr(prqual, prrelid)) FROM pg_publication_rel WHERE oid = %s',
           membership), NULL::jsonb) END
$$;

-- Of a table, an index or a sequence.
CREATE OR REPLACE FUNCTION walle.relation_row(id oid) RETURNS jsonb
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (
    SELECT to_jsonb(c) || coalesce(to_jsonb(i), to_jsonb(s), '{}') || jsonb_build_object(
      'relacl', coalesce(c.relacl, acldefault(CASE c.relkind WHEN 'S' THEN 's' ELSE 'r' END::"char", c.relowner)),
      'reloptions', c.reloptions || ARRAY(SELECT 'toast.' || unnest(t.reloptions) FROM pg_class t
                                          WHERE t.oid = c.reltoastrelid),
      -- A dump, too, has the default for an identity whose index was dropped, which no statement can give a table.
      'relreplident', CASE WHEN c.relreplident = 'i' AND NOT EXISTS (
        SELECT FROM pg_index x WHERE x.indrelid = id AND x.indisreplident) THEN 'd' ELSE c.relreplident END,
      'indexprs', pg_get_expr(i.indexprs, i.indrelid), 'indpred', pg_get_expr(i.indpred, i.indrelid),
      'columns', CASE WHEN c.relkind IN ('r', 'p') THEN walle.column_list_of(id) END,
      'srsubid', ARRAY(SELECT r.srsubid FROM pg_subscription_rel r WHERE r.srrelid = id))
    FROM pg_class c LEFT JOIN pg_index i ON i.indexrelid = c.oid LEFT JOIN pg_sequence s ON s.seqrelid = c.oid
    WHERE c.oid = id);
END $$;

-- An index's field takes its name and its storage from its column, as that was when the index was built. The option
-- pg_attver is the server's own, as in PostgreSQL 15.20, and differs for every table.
CREATE OR REPLACE FUNCTION walle.column_row(relation regclass, object walle.object) RETURNS jsonb
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (SELECT to_jsonb(a) - CASE WHEN object.id = relation THEN '{}'
                                    ELSE '{attname,attstorage,attcompression,attnotnull}'::text[] END
            || jsonb_build_object('attoptions', ARRAY(SELECT o FROM unnest(a.attoptions) AS o
                                                      WHERE NOT o ^@ 'pg_attver='))
          FROM pg_attribute a WHERE a.attrelid = object.id AND a.attnum = object.part);
END $$;

-- `translated` says how, for each property that needs it. An empty list is the same as none.
CREATE OR REPLACE FUNCTION walle.made_comparable(
  catalog_row jsonb, translated jsonb, relation regclass, objects walle.object[]
) RETURNS jsonb
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN catalog_row || (
    SELECT coalesce(jsonb_object_agg(t.key, CASE t.value
      WHEN 'set' THEN (SELECT jsonb_agg(item ORDER BY item COLLATE "C") FROM jsonb_array_elements_text(held) AS item)
      WHEN 'columns' THEN (
        SELECT jsonb_agg(a.attname ORDER BY k.place)
        FROM regexp_matches(held::text, '-?\d+', 'g') WITH ORDINALITY AS k (number, place)
        LEFT JOIN pg_attribute a ON a.attrelid = relation AND a.attnum = k.number[1]::smallint)
      WHEN 'own' THEN coalesce(
        (SELECT to_jsonb(min(o.key)) FROM unnest(objects) AS o WHERE o.id = (held #>> '{}')::oid AND o.part = 0), held)
    END), '{}')
    FROM jsonb_each_text(translated) AS t, LATERAL (SELECT catalog_row -> t.key) AS h (held) WHERE held <> 'null');
END $$;

-- What other catalogs attach to any kind of object. `keys` has the key of each of the table's own, by its address.
-- The sequence of a serial column stays what it is, whoever owns or uses it.
CREATE OR REPLACE FUNCTION walle.attachments_of(object walle.object, keys jsonb) RETURNS jsonb
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN jsonb_build_object(
    'description', (SELECT d.description FROM pg_description d
                    WHERE (d.classoid, d.objoid, d.objsubid) = (object.catalog, object.id, object.part)),
    'label', (SELECT jsonb_object_agg(l.provider, l.label) FROM pg_seclabel l
              WHERE (l.classoid, l.objoid, l.objsubid) = (object.catalog, object.id, object.part)),
    'uses', (SELECT jsonb_agg(DISTINCT coalesce(keys ->> concat_ws(' ', d.refclassid, d.refobjid, d.refobjsubid),
                                                pg_describe_object(d.refclassid, d.refobjid, d.refobjsubid)))
             FROM pg_depend d
             WHERE (d.classid, d.objid, d.objsubid) = (object.catalog, object.id, object.part)
               AND d.deptype NOT IN ('P', 'S') AND (d.refclassid, d.refobjid) <> (d.classid, d.objid)
               AND d.refclassid <> 'pg_am'::regclass), -- that is compared as relam
    'used by', (SELECT jsonb_agg(DISTINCT pg_describe_object(d.classid, d.objid, d.objsubid)) FROM pg_depend d
                WHERE (d.refclassid, d.refobjid, d.refobjsubid) = (object.catalog, object.id, object.part)
                  AND d.deptype = 'n' AND NOT keys ? concat_ws(' ', d.classid, d.objid, d.objsubid)
                  AND NOT object.key ^@ 'sequence '
                  AND NOT EXISTS (SELECT FROM pg_depend own
                                  WHERE (own.classid, own.objid, own.deptype) = (d.classid, d.objid, 'a')
                                    AND (own.refclassid, own.refobjid) = (d.refclassid, d.refobjid))));
END $$;

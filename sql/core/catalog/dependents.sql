-- What a DROP of this table would need CASCADE for: views, foreign keys that name it, users of its row type.
CREATE OR REPLACE FUNCTION walle.dependents(relation regclass, spared regclass DEFAULT NULL) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT string_agg(DISTINCT coalesce(pg_describe_object('pg_class'::regclass, rule.ev_class, 0),
                                      pg_describe_object(d.classid, d.objid, d.objsubid)),
                    ', ')
  FROM pg_class c
  JOIN pg_type row_type ON row_type.oid = c.reltype
  CROSS JOIN LATERAL (VALUES ('pg_class'::regclass, c.oid), ('pg_type', row_type.oid),
                      ('pg_type', row_type.typarray)) AS used (catalog, id)
  JOIN pg_depend d ON d.refclassid = used.catalog AND d.refobjid = used.id AND d.deptype = 'n'
  LEFT JOIN pg_rewrite rule ON d.classid = 'pg_rewrite'::regclass AND rule.oid = d.objid
  LEFT JOIN pg_constraint k ON d.classid = 'pg_constraint'::regclass AND k.oid = d.objid
  WHERE c.oid = relation AND d.objid <> relation AND coalesce(rule.ev_class, d.objid) IS DISTINCT FROM spared
    AND coalesce(k.conparentid, 0) = 0
    AND NOT EXISTS (SELECT FROM pg_depend own
                    WHERE own.classid = d.classid AND own.objid = d.objid AND own.deptype IN ('a', 'i')
                      AND own.refclassid = 'pg_class'::regclass AND own.refobjid = relation)
$$;

CREATE OR REPLACE FUNCTION walle.incoming_foreign_keys(VARIADIC targets regclass[]) RETURNS SETOF pg_constraint
LANGUAGE sql STABLE AS $$
  SELECT k.* FROM pg_constraint k WHERE k.contype = 'f' AND k.conparentid = 0 AND k.confrelid = ANY (targets)
$$;

-- Removing a row that a foreign key points at would fail, or worse, cascade.
CREATE OR REPLACE FUNCTION walle.require_unreferenced(parent regclass, partition regclass, condition text)
RETURNS void
LANGUAGE plpgsql SET row_security = off AS $$
DECLARE
  key pg_constraint;
  referenced boolean;
BEGIN
  FOR key IN SELECT * FROM walle.incoming_foreign_keys(parent, partition) LOOP
    EXIT WHEN NOT walle.has_rows(partition, condition);
    IF row_security_active(key.conrelid) OR NOT has_any_column_privilege(key.conrelid, 'SELECT') THEN
      RAISE EXCEPTION
          'foreign key % on % may point at rows in %, but row-level security or a missing grant hides its rows; %',
        key.conname, key.conrelid::regclass, partition, format('give role %I SELECT on it and BYPASSRLS', current_user)
        USING ERRCODE = 'insufficient_privilege';
    END IF;
    referenced := walle.value_of(format('SELECT true FROM %s WHERE (%s) IN (SELECT %s FROM %s WHERE %s) LIMIT 1',
      key.conrelid::regclass, walle.column_list(walle.column_names(key.conrelid, key.conkey)),
      walle.column_list(walle.column_names(key.confrelid, key.confkey)), partition, condition), referenced);
    IF referenced THEN
      RAISE EXCEPTION 'foreign key % on % points at rows in %, so they stay; remove the referring rows first',
        key.conname, key.conrelid::regclass, partition USING ERRCODE = 'dependent_objects_still_exist';
    END IF;
  END LOOP;
END $$;

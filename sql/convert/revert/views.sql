-- A view holds on to its table's object id, and would follow the partitioned table to its end. Replacing it with its
-- own text makes it look the name up again. It stays the same object, with its grants and all that is built on it.

CREATE OR REPLACE FUNCTION walle.views_over(parent regclass) RETURNS regclass[]
LANGUAGE sql STABLE AS $$
  SELECT ARRAY(
    SELECT DISTINCT v.oid::regclass
    FROM pg_depend d JOIN pg_rewrite r ON d.classid = 'pg_rewrite'::regclass AND r.oid = d.objid AND r.ev_type = '1'
    JOIN pg_class v ON v.oid = r.ev_class AND v.relkind = 'v' AND v.relpersistence <> 't'
    WHERE d.refclassid = 'pg_class'::regclass AND d.refobjid = parent
      AND v.oid IS DISTINCT FROM walle.view_of((walle.policy_of(parent)).id)
    ORDER BY 1)
$$;

CREATE OR REPLACE FUNCTION walle.view_query(view regclass) RETURNS text
LANGUAGE sql STABLE SET datestyle = 'ISO' SET intervalstyle = 'postgres' SET extra_float_digits = 3 AS $$
  SELECT walle.reparsable(pg_get_viewdef(view))
$$;

CREATE OR REPLACE FUNCTION walle.views_sql(parent regclass) RETURNS text[]
LANGUAGE sql STABLE AS $$
  SELECT ARRAY(SELECT concat('CREATE OR REPLACE VIEW ', view, ' WITH (' || walle.storage_parameters_sql(view) || ')',
                             ' AS ', walle.view_query(view))
               FROM unnest(walle.views_over(parent)) AS view)
$$;

-- A view may rely on the primary key, as GROUP BY does.
CREATE OR REPLACE FUNCTION walle.try_views(parent regclass, trial regclass) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  view regclass;
BEGIN
  FOREACH view IN ARRAY walle.views_over(parent) LOOP
    PERFORM walle.execute(format('CREATE VIEW %s AS %s', walle.scratch_name(),
                                 walle.with_table_renamed(walle.view_query(view), parent::text, trial)));
  END LOOP;
EXCEPTION WHEN syntax_error_or_access_rule_violation THEN
  RAISE EXCEPTION '% was not reverted, because the view % would not work on the plain table: %', parent, view,
    replace(SQLERRM, walle.name_of(trial), walle.name_of(parent))
    USING ERRCODE = 'WA003', HINT = 'Change the view, or drop it and create it again afterwards.';
END $$;

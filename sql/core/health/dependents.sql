-- The user's objects that use walle's public functions or views. An uninstall drops nothing of the user's, and so
-- fails on them; its dry run asks here, since trying it would lock the tables.
-- Called by src/install.
CREATE OR REPLACE FUNCTION walle.dependents_of_engine() RETURNS SETOF text
LANGUAGE sql STABLE AS $$
  WITH own (catalog, id) AS MATERIALIZED (
    SELECT 'pg_proc'::regclass, p.oid FROM pg_proc p
    WHERE p.pronamespace = 'public'::regnamespace AND p.proname::text = ANY (walle.public_names())
    UNION ALL
    SELECT 'pg_class'::regclass, c.oid FROM pg_class c
    WHERE c.relnamespace = 'public'::regnamespace AND c.relname::text = ANY (walle.public_names()))
  SELECT DISTINCT concat_ws(' ', it.type, it.identity)
  FROM own
  JOIN pg_depend d ON d.refclassid = own.catalog AND d.refobjid = own.id AND d.deptype = 'n'
  LEFT JOIN pg_rewrite rule ON d.classid = 'pg_rewrite'::regclass AND rule.oid = d.objid,
  LATERAL (SELECT CASE WHEN rule.oid IS NULL THEN d.classid::regclass ELSE 'pg_class' END,
                  coalesce(rule.ev_class, d.objid)) AS dependent (catalog, id),
  pg_identify_object(dependent.catalog, dependent.id, 0) AS it
  WHERE it.schema IS DISTINCT FROM 'walle' AND (dependent.catalog, dependent.id) NOT IN (TABLE own)
  ORDER BY 1
$$;

-- Extended statistics would go with the old partition, by retention or packing. So the parent gets them under their
-- names, where they follow migrations, and the old partition keeps what was gathered under another name.

CREATE OR REPLACE FUNCTION walle.may_remake_statistics(statistics pg_statistic_ext) RETURNS boolean
LANGUAGE sql STABLE
RETURN pg_has_role((statistics).stxowner, 'USAGE') AND has_schema_privilege((statistics).stxnamespace, 'CREATE');

CREATE OR REPLACE FUNCTION walle.lift_statistics(parent regclass, old regclass) RETURNS void
LANGUAGE sql AS $$
  SELECT walle.run_all(ARRAY(
    SELECT concat_ws(
      '; ', format('COMMENT ON STATISTICS %s IS %L', qualified, walle.comment_of_statistics_copy()),
      format('ALTER STATISTICS %s RENAME TO %I', qualified,
             walle.fitted_name(s.stxname, format('_%s_%s', s.oid, old::oid))),
      walle.copy_statistics_sql(s, parent, qualified))
    FROM pg_statistic_ext s, format('%s.%I', s.stxnamespace::regnamespace, s.stxname) AS qualified
    WHERE s.stxrelid = old AND walle.may_remake_statistics(s) ORDER BY s.oid))
$$;

-- The rows of these tables, for a report. They are counted if that is quick, and estimated otherwise. No lock is kept.
CREATE OR REPLACE FUNCTION walle.count_for_report(relations regclass[], OUT row_count bigint, OUT is_exact boolean)
LANGUAGE plpgsql SET lock_timeout = '1s' SET row_security = off AS $$
BEGIN
  SELECT coalesce(sum(s.row_estimate), 0), sum(s.table_bytes) < 200e6 INTO row_count, is_exact
  FROM walle.sizes(relations) AS s;
  IF is_exact THEN
    row_count := (SELECT sum(walle.value_unlocked(format('SELECT count(*) FROM %s', relation), NULL::bigint))
                  FROM unnest(relations) AS relation);
  END IF;
EXCEPTION WHEN lock_not_available OR insufficient_privilege THEN
  is_exact := false;
END $$;

CREATE OR REPLACE FUNCTION walle.check_strays(policy walle.policy, existing walle.partition[]) RETURNS walle.finding
LANGUAGE plpgsql AS $$
DECLARE
  total bigint;
  in_default bigint;
BEGIN
  SELECT coalesce(sum(n), 0), sum(n) FILTER (WHERE p.kind = 'default') INTO total, in_default
  FROM (SELECT * FROM unnest(existing) AS e WHERE e.kind <> 'range' OFFSET 0) AS p,
       walle.count_roughly(p.relation) AS n;
  IF walle.catch_all_gaps(policy, existing) <> '{}' THEN
    RETURN walle.finding_of(
      'warn', 'a catch-all partition is missing', walle.call_hint(policy, 'walle_ensure_partitions'), total);
  ELSIF total > 0 AND policy.keep_days IS NOT NULL AND policy.arrival_column IS NOT NULL
        AND walle.arrival_sql(policy) IS NULL THEN
    RETURN walle.finding_of('warn',
                            format('%s rows outside any day cannot expire, as there is no timestamptz column %I', total,
                                   policy.arrival_column),
                            'A run follows a rename by itself. Otherwise: '
                            || walle.call_hint(policy, 'walle_configure', format('arrival_column => %L', '<column>')),
                            total);
  ELSIF in_default >= 250000 THEN
    RETURN walle.finding_of(
      'warn',
      format('about %s rows are in the default partition, which is locked and scanned for each new day', in_default),
      'SELECT * FROM walle_strays; then repair them, or if they lie years ahead (writers wait while they move): '
      || walle.call_hint(policy, 'walle_configure',
                         format('plausible_until => %L', walle.iso(walle.today(policy) + policy.days_ahead + 3 * 365))),
      total);
  END IF;
  RETURN walle.finding_of(CASE total WHEN 0 THEN 'ok' ELSE 'warn' END, format('rows outside any day: %s', total),
    'SELECT * FROM walle_strays; -- repairs are in docs/operating.md', total);
END $$;

CREATE OR REPLACE FUNCTION walle.check_indexes(policy walle.policy, existing walle.partition[]) RETURNS walle.finding
LANGUAGE plpgsql SET jit = off AS $$
DECLARE
  locked regclass[] := walle.exclusively_locked();
  readable regclass[] := ARRAY(SELECT p.relation FROM unnest(existing) AS p EXCEPT SELECT unnest(locked));
  missing text[] := ARRAY(SELECT format('%s on %s', (m.template).suffix, walle.name_of(m.relation))
                          FROM walle.missing_indexes(policy, readable) AS m);
  invalid text[] := ARRAY(SELECT walle.name_of(i.indexrelid) FROM pg_index i
                          WHERE NOT i.indisvalid AND i.indrelid IN (SELECT unnest(readable)));
BEGIN
  IF missing || invalid = '{}' THEN
    RETURN walle.finding_of('ok', format('%s partitions have their indexes', cardinality(readable)), NULL, 0);
  END IF;
  RETURN walle.finding_of(
    'warn',
    concat_ws('; ', 'missing: ' || nullif(walle.first_few(missing), ''),
              'invalid: ' || nullif(walle.first_few(invalid), '')),
    concat('walle reindex',
           ' --table ''' || CASE WHEN NOT policy.is_installed
                                   THEN replace(policy.parent::text, $q$'$q$, $q$'\''$q$) END || $q$'$q$),
    cardinality(missing || invalid));
END $$;

CREATE OR REPLACE FUNCTION walle.check_lock_table(policy walle.policy, existing walle.partition[])
RETURNS walle.finding
LANGUAGE sql AS $$
  SELECT walle.finding_of(CASE WHEN needed > size THEN 'warn' ELSE 'ok' END,
    format('a query over all days takes %s locks; the server has room for %s', needed, size),
    walle.more_locks_sql(needed) || ' Or keep fewer days with walle_set_retention.',
    round(needed::numeric / size, 3))
  FROM walle.locks_to_read_all(policy) AS needed, walle.lock_table_size() AS size
$$;

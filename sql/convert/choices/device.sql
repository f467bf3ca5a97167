-- The device column of a table that is being converted.

-- Whether the column can tell devices apart, and is no id of the row itself.
CREATE OR REPLACE FUNCTION walle.could_be_device(plain regclass, a pg_attribute) RETURNS boolean
LANGUAGE sql STABLE AS $$
  SELECT (t.typcategory IN ('S', 'I') OR t.oid = ANY ('{int2,int4,int8,numeric,uuid,macaddr,macaddr8}'::regtype[]))
    AND lower(a.attname) <> 'id' AND a.attidentity = '' AND a.attgenerated = ''
    AND NOT EXISTS (SELECT FROM pg_attrdef d -- such as nextval() or gen_random_uuid()
                    WHERE d.adrelid = plain AND d.adnum = a.attnum AND pg_get_expr(d.adbin, plain) ~ '\w\(')
    AND NOT EXISTS (SELECT FROM pg_index i
                    WHERE i.indrelid = plain AND i.indisunique AND i.indnkeyatts = 1 AND i.indkey[0] = a.attnum)
    AND NOT EXISTS (SELECT FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
                    JOIN pg_stats s ON (s.schemaname, s.tablename, s.attname) = (n.nspname, c.relname, a.attname)
                    WHERE c.oid = plain AND c.reltuples >= 1000 AND s.n_distinct < -0.9)
  FROM pg_type t WHERE t.oid = walle.base_type(a.atttypid)
$$;

-- The columns that the keys and indexes point to. The lower `doubt` is, the more plainly they do.
CREATE OR REPLACE FUNCTION walle.device_candidates(plain regclass, key name)
RETURNS TABLE (column_name name, doubt integer, reason text)
LANGUAGE sql STABLE AS $$
  SELECT a.attname, sign.doubt, sign.reason
  FROM pg_attribute a,
       LATERAL (SELECT count(*) > 0 AS leads, bool_or(i.indisprimary) AS leads_primary_key
                FROM walle.indexes_to_keep(plain) AS i
                WHERE i.indisvalid AND i.indpred IS NULL AND i.indkey[0] = a.attnum
                  AND key = ANY (walle.key_columns_of(i))) AS indexes,
       LATERAL (SELECT count(*) > 0 AS refers, bool_or(k.confdeltype = 'c') AS cascades FROM pg_constraint k
                WHERE k.conrelid = plain AND k.contype = 'f' AND k.conkey = ARRAY[a.attnum]
                  AND k.confrelid <> plain) AS keys,
       LATERAL (VALUES (keys.refers AND indexes.leads, 1, 'it has a foreign key, and leads an index with the time'),
                       (indexes.leads_primary_key, 2, 'it leads the primary key, which has the time'),
                       (indexes.leads, 3, 'it leads an index with the time'),
                       (keys.cascades, 3, 'it has the only foreign key that cascades')) AS sign (holds, doubt, reason)
  WHERE a.attrelid = plain AND a.attnum > 0 AND NOT a.attisdropped AND a.attname <> key AND sign.holds
    AND walle.could_be_device(plain, a)
$$;

CREATE OR REPLACE FUNCTION walle.checked_device_column(plain regclass, key name, typed text) RETURNS name
LANGUAGE plpgsql AS $$
DECLARE
  others name[] := array_remove(walle.column_list_of(plain), key);
  device name := walle.column_meant(others, typed);
BEGIN
  PERFORM walle.require(device IS NOT NULL, '--device-column', quote_literal(typed),
                        format('a column of %s other than its time: %s', plain, walle.column_list(others)));
  PERFORM walle.execute(format('SELECT FROM (SELECT (NULL::%s).%I) AS one (device) ORDER BY device', plain, device));
  RETURN device;
EXCEPTION WHEN undefined_function THEN
  RAISE EXCEPTION '--device-column is %, but must be a column that can be sorted, which one of type % cannot',
    quote_literal(typed), walle.column_type(plain, device) USING ERRCODE = 'WA001';
END $$;

-- `stated` is NULL to have one found, and empty for none.
CREATE OR REPLACE FUNCTION walle.choose_device_column(job walle.conversion, stated text, OUT choice text, OUT note text)
LANGUAGE plpgsql AS $$
DECLARE
  best record;
BEGIN
  IF stated IS NOT NULL THEN
    choice := CASE WHEN stated = '' THEN '' ELSE walle.checked_device_column(job.plain, job.key, stated)::text END;
    note := 'The device column is ' || quote_ident(nullif(choice, '')) || '.';
    RETURN;
  END IF;
  SELECT array_agg(DISTINCT c.column_name) AS columns, min(c.reason) AS reason INTO best
  FROM walle.device_candidates(job.plain, job.key) AS c GROUP BY c.doubt ORDER BY c.doubt LIMIT 1;
  IF cardinality(best.columns) = 1 THEN
    choice := best.columns[1];
    note := format('%I is taken for the device column, since %s; --device-column names another.', choice, best.reason);
  ELSE
    note := format('No device column is taken, since the keys and indexes show %s. Packed rows are grouped and erased '
                   'by one; --device-column names it.',
                   coalesce('several (' || walle.column_list(best.columns) || ')', 'none'));
  END IF;
END $$;

-- Finds the rows that the plain table would refuse. Its key may be narrower than the partitioned table's, and detached
-- and packed rows have been out of reach of every constraint since they left.

-- `kind` is live, detached or packed. `query` gives its rows with the table's columns.
CREATE TYPE walle.row_source AS (relation regclass, kind text, query text, span int8multirange);

CREATE OR REPLACE FUNCTION walle.row_sources(policy walle.policy) RETURNS walle.row_source[]
LANGUAGE sql AS $$
  SELECT ARRAY(
    SELECT (p.relation, 'live', format('SELECT * FROM %s', p.relation),
            int8multirange(coalesce(p.bounds, '(,)')))::walle.row_source
    FROM walle.partitions(policy) AS p
    UNION ALL
    SELECT (s.relation, s.kind, walle.table_rows_sql(policy, s.relation), s.span)::walle.row_source
    FROM (SELECT part.relation, part.kind, range_agg(piece) AS span
          FROM walle.parts(policy) AS part, unnest(part.span) AS piece WHERE NOT part.is_copy GROUP BY 1, 2) AS s)
$$;

-- The rows of all these queries, under one snapshot. Each query's locks are let go by a rollback, since thousands of
-- partitions do not fit the lock table.
CREATE OR REPLACE FUNCTION walle.rows_in_turn(queries text[]) RETURNS SETOF record
LANGUAGE plpgsql STABLE AS $$
DECLARE
  query text;
BEGIN
  PERFORM set_config('search_path', walle.user_path(), true);
  FOREACH query IN ARRAY queries LOOP
    BEGIN
      RETURN QUERY EXECUTE query;
      RAISE SQLSTATE 'WA099';
    EXCEPTION WHEN SQLSTATE 'WA099' THEN
      NULL;
    END;
  END LOOP;
END $$;

-- What may follow FROM, for the rows of the `sources` that meet the condition: the number of each one's source, its
-- time, and the `expressions` as v1, v2 and so on. Both may call the row g.
CREATE OR REPLACE FUNCTION walle.scan_sql(
  parent regclass, sources walle.row_source[], expressions text[], condition text
) RETURNS text
LANGUAGE plpgsql AS $$
DECLARE
  key walle.key := walle.key_of(parent);
  outputs text := concat_ws(', ', walle.any_key_ms_sql(key, quote_ident(key.column_name)) || ' AS ms', (
    SELECT string_agg(format('%s AS v%s', e, n), ', ' ORDER BY n)
    FROM unnest(expressions) WITH ORDINALITY AS l (e, n)));
  probe text := walle.scratch_name();
  columns text;
BEGIN
  PERFORM walle.execute(format('CREATE VIEW %s AS SELECT %s FROM %s AS g', probe, outputs, parent));
  SELECT string_agg(format('%I %s%s', a.attname, format_type(a.atttypid, a.atttypmod), walle.collate_sql(a)), ', '
                    ORDER BY a.attnum)
  INTO columns FROM pg_attribute a WHERE a.attrelid = probe::regclass AND a.attnum > 0;
  PERFORM walle.execute(format('DROP VIEW %s', probe));
  RETURN format('walle.rows_in_turn(%L) AS r (source integer, %s)', ARRAY(
    SELECT format('SELECT %s, %s FROM (%s) AS g WHERE %s', s.ordinality, outputs, s.query, condition)
    FROM unnest(sources) WITH ORDINALITY AS s), columns);
END $$;

CREATE OR REPLACE FUNCTION walle.value_list(count integer) RETURNS text
LANGUAGE sql IMMUTABLE AS $$
  SELECT string_agg('v' || n, ', ' ORDER BY n) FROM generate_series(1, count) AS n
$$;

-- `query` gives a line for each of the first few values: `shown`, the source `numbers` and the `times` of some of its
-- rows, and the `total` that there is to tell. NULL if it gives none.
CREATE OR REPLACE FUNCTION walle.describe_rows(
  policy walle.policy, sources walle.row_source[], query text, heading text, expressions text[]
) RETURNS text
LANGUAGE sql SET row_security = off SET jit = off SET work_mem = '32MB' AS $$
  SELECT format('%s: ', replace(heading, '#', max(line.total)::text)) || string_agg(
    format('(%s) = %s in %s', array_to_string(expressions, ', '), line.shown, (
      SELECT string_agg(CASE s.kind WHEN 'live' THEN s.relation::text
                                    WHEN 'detached' THEN 'the detached table ' || s.relation
                                    ELSE 'the packed day ' || (
                                      SELECT walle.iso(min(t.day)) FROM walle.part t
                                      WHERE t.table_id = policy.id AND t.kind = 'packed' AND t.span @> place.ms) END,
                        ' and in ')
      FROM unnest(line.numbers, line.times) AS place (number, ms), unnest(ARRAY[sources[place.number]]) AS s)),
    '; ')
  FROM jsonb_to_recordset(
    walle.value_of(format('SELECT jsonb_agg(line) FROM (%s LIMIT 5) AS line', query), NULL::jsonb))
    AS line (shown text, numbers integer[], times bigint[], total bigint)
$$;

CREATE OR REPLACE FUNCTION walle.describe_repeats(
  policy walle.policy, sources walle.row_source[], index pg_index, rule text
) RETURNS text
LANGUAGE sql AS $$
  SELECT walle.describe_rows(policy, sources, format($sql$
    SELECT ROW(%1$s)::text AS shown, array_agg(source) AS numbers, array_agg(ms) AS times, count(*) OVER () AS total
    FROM (SELECT *, count(*) OVER same AS rows, row_number() OVER same AS place FROM %2$s
          WINDOW same AS (PARTITION BY %1$s)) AS counted
    WHERE rows > 1 AND place <= 3 GROUP BY %1$s$sql$,
    walle.value_list(index.indnkeyatts), walle.scan_sql(policy.parent, sources, k.expressions, k.applies)),
    'Values that occur more than once (#) would break ' || rule, k.expressions)
  FROM (SELECT array_agg(expression ORDER BY n),
               concat_ws(' AND ', 'true', pg_get_expr(index.indpred, index.indrelid),
                         string_agg(format('num_nulls(%s) = 0', expression), ' AND ') FILTER (
                           WHERE NOT to_jsonb(index) @> '{"indnullsnotdistinct": true}'))
        FROM generate_series(1, index.indnkeyatts) AS n, pg_get_indexdef(index.indexrelid, n, false) AS expression
       ) AS k (expressions, applies)
$$;

-- Where the parent has a unique index on these columns or fewer, a repeat must involve a row that has left it, and so
-- lies in the time of such rows.
CREATE OR REPLACE FUNCTION walle.sources_of_repeats(
  parent regclass, sources walle.row_source[], plain regclass, index walle.plain_index
) RETURNS walle.row_source[]
LANGUAGE sql STABLE AS $$
  SELECT ARRAY(
    SELECT s FROM unnest(sources) AS s
    WHERE s.span && (SELECT range_agg(piece) FROM unnest(sources) AS old, unnest(old.span) AS piece
                     WHERE old.kind <> 'live')
       OR index.model IS NULL AND NOT (SELECT EXISTS (
         SELECT FROM pg_index kept, pg_index wanted
         WHERE kept.indrelid = parent AND kept.indisprimary AND wanted.indexrelid = walle.built_index(plain, index)
           AND walle.key_columns_of(kept) <@ walle.key_columns_of(wanted))))
$$;

-- The rules that one row can break by itself. `is_new` says that live rows have not been held to it.
CREATE OR REPLACE FUNCTION walle.rules_for_rows(policy walle.policy, plain regclass)
RETURNS TABLE (rule text, columns name[], is_broken text, is_new boolean)
LANGUAGE sql STABLE SET datestyle = 'ISO' SET intervalstyle = 'postgres' SET extra_float_digits = 3 AS $$
  SELECT format('NOT NULL on %I', a.attname), ARRAY[a.attname], format('num_nulls(g.%I) > 0', a.attname),
         NOT (walle.attribute(policy.parent, a.attname)).attnotnull
  FROM pg_attribute a WHERE a.attrelid = plain AND a.attnum > 0 AND a.attnotnull
  UNION ALL
  -- A check may name the table, for its whole row.
  SELECT format('the check %I', k.conname), walle.column_names(policy.parent, k.conkey),
         format('(SELECT NOT (%s) FROM (SELECT g.*) AS %I)', pg_get_expr(k.conbin, k.conrelid),
                walle.name_of(policy.parent)), false
  FROM pg_constraint k WHERE k.conrelid = policy.parent AND k.contype = 'c' AND k.convalidated
  UNION ALL
  SELECT format('the foreign key %I', k.conname), walle.column_names(policy.parent, k.conkey), f.dangles, false
  FROM walle.foreign_keys(policy) AS f JOIN pg_constraint k ON k.conrelid = policy.parent AND k.conname = f.name
  WHERE k.convalidated AND f.dangles IS NOT NULL
$$;

-- Each row is shown with its time, which is how it is found again.
CREATE OR REPLACE FUNCTION walle.describe_breaches(
  policy walle.policy, sources walle.row_source[], rule text, columns name[], is_broken text
) RETURNS text
LANGUAGE sql AS $$
  SELECT walle.describe_rows(policy, sources, format(
    'SELECT ROW(%s)::text AS shown, ARRAY[source] AS numbers, ARRAY[ms] AS times, count(*) OVER () AS total FROM %s',
    walle.value_list(cardinality(shown.expressions)),
    walle.scan_sql(policy.parent, sources, shown.expressions, is_broken)),
    'Rows (#) would break ' || rule, shown.expressions)
  FROM walle.key_of(policy.parent) AS key,
       LATERAL (SELECT ARRAY(SELECT quote_ident(c) FROM unnest(array_remove(columns, key.column_name)
                                                               || key.column_name) AS c)) AS shown (expressions)
$$;

-- One pass tells whether there is any, as there mostly is none. Only then is each rule tried by itself.
CREATE OR REPLACE FUNCTION walle.breaches(policy walle.policy, sources walle.row_source[], plain regclass)
RETURNS SETOF text
LANGUAGE plpgsql SET row_security = off SET jit = off AS $$
DECLARE
  old walle.row_source[] := ARRAY(SELECT s FROM unnest(sources) AS s WHERE s.kind <> 'live');
  is_any_broken boolean := walle.value_of(format('SELECT EXISTS (SELECT FROM %s)', walle.scan_sql(
    policy.parent, old, '{}',
    (SELECT coalesce(string_agg(r.is_broken, ' OR '), 'false') FROM walle.rules_for_rows(policy, plain) AS r))), false);
BEGIN
  RETURN QUERY
    SELECT walle.describe_breaches(policy, CASE WHEN r.is_new THEN sources ELSE old END, r.rule, r.columns, r.is_broken)
    FROM walle.rules_for_rows(policy, plain) AS r WHERE r.is_new OR is_any_broken;
END $$;

-- `plain` is an empty table with the constraints and the `indexes` to come.
CREATE OR REPLACE FUNCTION walle.require_rows_revertible(
  policy walle.policy, plain regclass, indexes walle.plain_index[]
) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  sources walle.row_source[] := walle.row_sources(policy);
  faults text[] := array_remove(ARRAY(
    SELECT walle.describe_repeats(
      policy, walle.sources_of_repeats(policy.parent, sources, plain, i), x,
      format(CASE WHEN i.backs = 'PRIMARY KEY' THEN 'the primary key %I' ELSE 'the unique index %I' END, i.name))
    FROM unnest(indexes) AS i JOIN pg_index x ON x.indexrelid = walle.built_index(plain, i) WHERE i.is_unique
    UNION ALL
    SELECT walle.breaches(policy, sources, plain)), NULL);
BEGIN
  IF faults <> '{}' THEN
    RAISE EXCEPTION '% was not reverted, because rows would break its constraints', policy.parent
      USING ERRCODE = 'WA003', DETAIL = array_to_string(faults, '. '),
        HINT = walle.advice_on_rows(policy, faults);
  END IF;
END $$;

CREATE OR REPLACE FUNCTION walle.advice_on_rows(policy walle.policy, faults text[]) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT concat_ws(' ', 'Correct or delete those rows, or drop the constraint.',
    CASE WHEN EXISTS (SELECT FROM unnest(faults) AS f WHERE f ~ ' in the packed day ') THEN format(
      'To change a packed row, first run walle unpack DAY --table %s; walle erase deletes a device everywhere, and '
      'walle maintain removes a row that was sent again after its day was packed.',
      walle.shell_word(policy.parent::text)) END,
    CASE WHEN EXISTS (SELECT FROM unnest(faults) AS f WHERE f ~ '^[^:]* the primary key ') THEN concat(
      'Or choose another key with --primary-key',
      (SELECT ', such as the present one: ' || walle.shell_word(string_agg(quote_ident(c), ','))
       FROM unnest(walle.key_columns_of(walle.primary_index(policy.parent))) AS c), '.') END)
$$;

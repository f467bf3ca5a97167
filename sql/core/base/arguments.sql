-- The default of an argument that falls back on the policy, so that an explicit NULL can be refused.
CREATE OR REPLACE FUNCTION walle.from_policy() RETURNS integer
LANGUAGE sql IMMUTABLE
RETURN -2147483648;

CREATE OR REPLACE FUNCTION walle.require(holds boolean, argument text, given text, expected text) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  IF holds IS NOT TRUE THEN
    RAISE EXCEPTION '% is %, but must be %', argument, coalesce(given, 'NULL'), expected USING ERRCODE = 'WA001';
  END IF;
END $$;

CREATE OR REPLACE FUNCTION walle.require_day_count(argument text, given integer) RETURNS void
LANGUAGE sql AS $$
  SELECT walle.require(given BETWEEN 0 AND walle.max_days(), argument, given::text,
                       format('from 0 to %s', walle.max_days()))
$$;

CREATE OR REPLACE FUNCTION walle.require_one_of(argument text, given text, VARIADIC choices text[]) RETURNS void
LANGUAGE sql AS $$
  SELECT walle.require(given = ANY (choices), argument, quote_literal(given),
                       (SELECT string_agg(quote_literal(choice), ' or ') FROM unnest(choices) AS choice))
$$;

CREATE OR REPLACE FUNCTION walle.require_wait(argument text, given_ms integer, most_ms integer) RETURNS void
LANGUAGE sql AS $$
  SELECT walle.require(given_ms BETWEEN 1 AND most_ms, argument, given_ms || ' ms',
                       format('from ''1 ms'' to ''%s s''', most_ms / 1000))
$$;

-- The column that the user means, by its exact name or as SQL would read it. NULL if it is none of these.
CREATE OR REPLACE FUNCTION walle.column_meant(columns name[], typed text) RETURNS name
LANGUAGE sql IMMUTABLE AS $$
  SELECT c FROM unnest(columns) AS c
  WHERE typed IN (c, '"' || replace(c, '"', '""') || '"') OR lower(typed) = c ORDER BY typed = c DESC LIMIT 1
$$;

-- The only place that reads the time of day. Tests replace it.
CREATE OR REPLACE FUNCTION walle.now() RETURNS timestamptz
LANGUAGE sql VOLATILE
RETURN clock_timestamp();

CREATE OR REPLACE FUNCTION public.walle_ms(moment timestamptz) RETURNS bigint
LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE
RETURN floor(extract(epoch FROM moment AT TIME ZONE 'UTC') * 1000)::bigint;
COMMENT ON FUNCTION public.walle_ms IS 'Epoch milliseconds of a moment. A WHERE clause written with it still prunes.';
GRANT EXECUTE ON FUNCTION public.walle_ms TO PUBLIC;

-- Days and milliseconds are added apart because one float product would lose milliseconds in far years.
CREATE OR REPLACE FUNCTION public.walle_time(ms bigint) RETURNS timestamptz
LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE
RETURN CASE
  WHEN ms < -210866803200000 THEN timestamptz '-infinity'
  WHEN ms >= 9224318016000000 THEN timestamptz 'infinity'
  ELSE (timestamp 'epoch' + make_interval(days => (ms / 86400000)::integer, secs => ms % 86400000 / 1000.0))
       AT TIME ZONE 'UTC'
END;
COMMENT ON FUNCTION public.walle_time IS
  'The moment of an epoch-millisecond value; infinity or -infinity beyond what timestamptz can hold.';
GRANT EXECUTE ON FUNCTION public.walle_time TO PUBLIC;

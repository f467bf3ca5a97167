CREATE OR REPLACE FUNCTION walle.max_days() RETURNS integer
LANGUAGE sql IMMUTABLE
RETURN 3660;

CREATE OR REPLACE FUNCTION walle.widths() RETURNS text[]
LANGUAGE sql IMMUTABLE
RETURN '{1 hour,2 hours,3 hours,4 hours,6 hours,8 hours,12 hours,1 day,1 week,1 month}'::text[];

CREATE OR REPLACE FUNCTION walle.index_profiles() RETURNS text[]
LANGUAGE sql IMMUTABLE
RETURN ARRAY['default', 'lean'];

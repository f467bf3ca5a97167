-- The limits and choices of the settings. The build copies each into src/limits.ts, so each is a plain constant.

CREATE OR REPLACE FUNCTION walle.max_days() RETURNS integer
LANGUAGE sql IMMUTABLE
RETURN 3660;

CREATE OR REPLACE FUNCTION walle.max_packed_days() RETURNS integer
LANGUAGE sql IMMUTABLE
RETURN 36600;

CREATE OR REPLACE FUNCTION walle.max_lock_timeout_ms() RETURNS integer
LANGUAGE sql IMMUTABLE
RETURN 10000;

CREATE OR REPLACE FUNCTION walle.max_lock_wait_ms() RETURNS integer
LANGUAGE sql IMMUTABLE
RETURN 60000;

CREATE OR REPLACE FUNCTION walle.widths() RETURNS text[]
LANGUAGE sql IMMUTABLE
RETURN '{1 hour,2 hours,3 hours,4 hours,6 hours,8 hours,12 hours,1 day,1 week,1 month}'::text[];

CREATE OR REPLACE FUNCTION walle.index_profiles() RETURNS text[]
LANGUAGE sql IMMUTABLE
RETURN '{default,lean}'::text[];

CREATE OR REPLACE FUNCTION walle.retention_modes() RETURNS text[]
LANGUAGE sql IMMUTABLE
RETURN '{drop,detach,pack}'::text[];

CREATE OR REPLACE FUNCTION walle.name_styles() RETURNS text[]
LANGUAGE sql IMMUTABLE
RETURN '{compact,underscore}'::text[];

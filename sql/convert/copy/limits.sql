-- How much one step of a copy does. Tests replace these with lower ones.

CREATE OR REPLACE FUNCTION walle.pages_per_step() RETURNS integer
LANGUAGE sql STABLE
RETURN 4096;

-- For packed rows, of which a page may stand for a great many, and for deleting the copies of a former source.
CREATE OR REPLACE FUNCTION walle.rows_per_step() RETURNS integer
LANGUAGE sql STABLE
RETURN 100000;

CREATE OR REPLACE FUNCTION walle.changes_per_step() RETURNS integer
LANGUAGE sql STABLE
RETURN 20000;

-- A step goes on to the next small table until its work has taken this long. The checks before that do not count:
-- for thousands of sources they can take longer, and each step would then do one table.
CREATE OR REPLACE FUNCTION walle.is_step_over(began timestamptz) RETURNS boolean
LANGUAGE sql VOLATILE
RETURN clock_timestamp() > began + interval '500 ms';

-- How long writers may wait for the last changes. It grows, or large transactions that always overlap would keep a copy
-- from ever finishing.
CREATE OR REPLACE FUNCTION walle.time_for_last_changes(setbacks integer) RETURNS interval
LANGUAGE sql STABLE
RETURN interval '100 ms' * least(10, 1 + setbacks);

-- A log of more bytes than this, and than its copies, is given up if nobody is working it off.
CREATE OR REPLACE FUNCTION walle.most_idle_log_bytes() RETURNS bigint
LANGUAGE sql STABLE
RETURN 100 * 1024 * 1024;

-- Writers mirror for this long, unless a step starts that anew. So they do not go on after the command has been killed.
CREATE OR REPLACE FUNCTION walle.life_of_mirror() RETURNS interval
LANGUAGE sql STABLE
RETURN interval '1 minute';

-- A writer's transaction spends this long on the mirror, and logs the rest of its changes.
CREATE OR REPLACE FUNCTION walle.most_mirrored_ms() RETURNS integer
LANGUAGE sql STABLE
RETURN 250;

-- How often the log is worked off in the hope that the mirror keeps it empty. After that the swap catches up under its
-- lock, so that it always finishes. Zero means no mirror.
CREATE OR REPLACE FUNCTION walle.rounds_to_drain() RETURNS integer
LANGUAGE sql STABLE
RETURN 40;

-- How many of those rounds it costs if the swap finds changes in the log.
CREATE OR REPLACE FUNCTION walle.rounds_per_swap() RETURNS integer
LANGUAGE sql STABLE
RETURN 10;

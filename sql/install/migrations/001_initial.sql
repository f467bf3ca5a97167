-- One row per managed table. A regclass follows a rename, and is dumped by name.
CREATE TABLE walle.policy (
  parent          regclass PRIMARY KEY,
  is_installed    boolean NOT NULL DEFAULT false,
  days_ahead      integer NOT NULL DEFAULT 7,
  time_zone       text NOT NULL DEFAULT 'UTC',
  keep_days       integer,
  retention_mode  text NOT NULL DEFAULT 'drop',
  lock_timeout_ms integer NOT NULL DEFAULT 50,
  index_profile   text NOT NULL DEFAULT 'default',
  catch_all       boolean NOT NULL DEFAULT true,
  name_style      text NOT NULL DEFAULT 'compact',
  plausible_from  date NOT NULL DEFAULT '2010-01-01',
  plausible_until date NOT NULL DEFAULT '2070-01-01',
  device_column   name,
  arrival_column  name,
  analyzed_at     timestamptz
);
CREATE UNIQUE INDEX policy_one_installed_table ON walle.policy (is_installed) WHERE is_installed;

-- `definition` is what follows USING in CREATE INDEX, as PostgreSQL itself prints it.
CREATE TABLE walle.index_template (
  parent      regclass NOT NULL REFERENCES walle.policy ON DELETE CASCADE,
  profile     text NOT NULL,
  suffix      text NOT NULL,
  definition  text NOT NULL,
  is_unique   boolean NOT NULL,
  from_config boolean NOT NULL,
  PRIMARY KEY (parent, profile, suffix)
);

-- `called_at` is the same for all events of one call or run.
CREATE TABLE walle.event (
  id             bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  at             timestamptz NOT NULL,
  called_at      timestamptz NOT NULL DEFAULT statement_timestamp(),
  role_name      name NOT NULL DEFAULT current_user,
  table_name     text,
  step           text NOT NULL,
  day            date,
  partition_name text,
  outcome        text NOT NULL,
  row_count      bigint,
  detail         text,
  sqlstate       text
);

-- The catalog forgets the bounds of a detached table. NULL bounds: broken-clock rows that arrived on `day`.
CREATE TABLE walle.detached (
  relation regclass PRIMARY KEY,
  parent   regclass NOT NULL REFERENCES walle.policy ON DELETE CASCADE,
  day      date NOT NULL,
  bounds   int8range
);

-- Restored days, which retention leaves alone until they are released.
CREATE TABLE walle.hold (
  parent regclass NOT NULL REFERENCES walle.policy ON DELETE CASCADE,
  day    date NOT NULL,
  bounds int8range NOT NULL,
  PRIMARY KEY (parent, day, bounds)
);

-- Which archives were restored into which partition; see walle.source_id.
CREATE TABLE walle.restored (
  relation   regclass NOT NULL,
  source_id  text NOT NULL,
  archive_id text NOT NULL,
  PRIMARY KEY (source_id, archive_id)
);

-- pg_cron's tables are usually in another database, so each job leaves its heartbeat here.
CREATE TABLE walle.job (
  work           text PRIMARY KEY,
  schedule       text NOT NULL,
  scheduler      text,
  scheduled_at   timestamptz,
  scheduled_by   name,
  scheduled_in   text,
  last_run_at    timestamptz,
  last_error     text
);
INSERT INTO walle.job (work, schedule) VALUES ('create', '50 * * * *'), ('upkeep', '5 * * * *');

CREATE TYPE walle.outcome AS (
  day date, partition_name text, outcome text, row_count bigint, detail text, sqlstate text
);

-- `measure` is the check's own figure, such as days of headroom.
CREATE TYPE walle.finding AS (status text, detail text, hint text, measure numeric);

CREATE TYPE walle.lock_request AS (relation regclass, mode text);

-- Bounds are epoch milliseconds whatever the key's type, and NULL for a default partition.
CREATE TYPE walle.partition AS (relation regclass, kind text, bounds int8range);

-- A partition on its way in. `seeds` hold archived rows for it; `scratch` is a rescue's work table.
CREATE TYPE walle.slot AS (
  kind text, day date, bounds int8range, seeds regclass[], relation regclass, scratch regclass, row_count bigint
);

CREATE TYPE walle.task AS (parent regclass, step text, day date);

CREATE TYPE walle.run AS (queue walle.task[], failures walle.outcome[], blocked regclass[]);

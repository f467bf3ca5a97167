CREATE TABLE walle.summary (
  table_id    uuid NOT NULL REFERENCES walle.managed ON DELETE CASCADE,
  name        text NOT NULL,
  schema_name text NOT NULL,
  query       text NOT NULL,
  path        text NOT NULL,                           -- the search_path that the query was set under
  columns     name[] NOT NULL,                         -- those of its table that came from a query
  due         datemultirange NOT NULL DEFAULT '{}',    -- days that have changed since they were computed
  final       datemultirange NOT NULL DEFAULT '{}',    -- days some of whose rows are gone
  missed      datemultirange NOT NULL DEFAULT '{}',    -- days that may have gone before the summary was set
  last_look   jsonb NOT NULL DEFAULT '{}',             -- the stamp of each day that was computed because it is to go
  error       text,
  error_day   date,
  failed_in   timestamptz,                             -- the start of the run that met the error
  looked_in   timestamptz,                             -- and of the last that looked for changes
  PRIMARY KEY (table_id, name)
);

-- The partitions and parts of a table with summaries, as last seen. `days` has a stamp for each day that one has.
CREATE TABLE walle.summary_source (
  table_id uuid NOT NULL REFERENCES walle.managed ON DELETE CASCADE,
  id       text NOT NULL,
  hint     text NOT NULL,
  days     jsonb NOT NULL,
  lineage  text[] NOT NULL,   -- the ids by which a table that takes its rows knows it
  is_home  boolean NOT NULL,  -- false for strays and late rows, which do not make a day
  PRIMARY KEY (table_id, id)
);

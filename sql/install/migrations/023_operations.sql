-- An online operation that has begun and not ended; see sql/operations. A regclass would be dumped as a bare number once
-- its table is gone. So a managed table is known by its id, and a plain one by its object id in the database `seen_in`,
-- or else by its name.
CREATE TABLE walle.operation (
  id        uuid PRIMARY KEY DEFAULT gen_random_uuid(),
  table_id  uuid REFERENCES walle.managed ON DELETE CASCADE,
  last_oid  oid NOT NULL,
  last_name text NOT NULL,
  seen_in   text NOT NULL,
  kind      text NOT NULL,               -- the command's name
  subject   text NOT NULL,               -- tells those of one kind apart, if a table can have several
  arguments text[] NOT NULL,             -- what the command needs in order to go on, besides --table
  state     jsonb NOT NULL,              -- the kind's own
  phase     text NOT NULL,
  done      bigint,
  total     bigint,
  began_at  timestamptz NOT NULL,
  moved_at  timestamptz NOT NULL
);

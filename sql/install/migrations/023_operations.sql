-- An online operation that has begun and not ended. A regclass would be dumped as a bare number once its table is gone,
-- so the table is known by the next four columns; see walle.table_of.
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

-- Until now, a conversion was remembered in the comment of its CHECK. It goes on from here. One whose comment is no
-- longer walle's gets no row, and so begins anew.
DECLARE
  cutover record;
  job jsonb;
BEGIN
  FOR cutover IN
    SELECT c.oid, c.relname, format('%s.%I', c.relnamespace::regnamespace, c.relname) AS qualified,
           obj_description(k.oid, 'pg_constraint') AS comment
    FROM pg_constraint k JOIN pg_class c ON c.oid = k.conrelid WHERE k.conname = 'walle_cutover' AND c.relkind = 'r'
  LOOP
    BEGIN
      job := cutover.comment::jsonb;
    EXCEPTION WHEN data_exception THEN
      CONTINUE;
    END;
    INSERT INTO walle.operation
      (last_oid, last_name, seen_in, kind, subject, arguments, state, phase, began_at, moved_at)
    SELECT cutover.oid, cutover.qualified,
           concat_ws('/', (pg_control_system()).system_identifier, d.oid, 'walle.managed'::regclass::oid),
           'convert', '', ARRAY['--key', job ->> 'key'], job || jsonb_build_object('name', cutover.relname),
           'begun by an earlier release', now(), now()
    FROM pg_database d WHERE d.datname = current_database() AND job ->> 'cutover' IS NOT NULL;
  END LOOP;
END;

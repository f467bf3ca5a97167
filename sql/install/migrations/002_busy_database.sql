-- `max_lock_wait_ms` is NULL until someone sets it; see walle.lock_ceiling_ms.
-- From `press_from` on, runs may make writers wait for work that is still blocked.
ALTER TABLE walle.policy
  ADD COLUMN max_lock_wait_ms integer,
  ADD COLUMN shared_with_application boolean NOT NULL DEFAULT false,
  ADD COLUMN is_lock_timeout_stated boolean NOT NULL DEFAULT false,
  ADD COLUMN press_from timestamptz;

UPDATE walle.policy SET is_lock_timeout_stated = lock_timeout_ms <> 50;

-- The table was adopted from the application if it has a day that walle did not make: one that the log of the
-- adoption does not list, or one with the application's own index.
UPDATE walle.policy p SET shared_with_application = true
WHERE p.is_installed AND EXISTS (
  SELECT FROM pg_inherits i JOIN pg_class day ON day.oid = i.inhrelid JOIN pg_class parent ON parent.oid = i.inhparent
  WHERE i.inhparent = p.parent AND starts_with(day.relname, parent.relname)
    AND substr(day.relname, length(parent.relname) + 1) ~ '^_(\d{8}|\d{4}_\d\d_\d\d)$'
    AND (EXISTS (SELECT FROM pg_index x JOIN pg_class index ON index.oid = x.indexrelid
                 WHERE x.indrelid = day.oid AND index.relname = 'idx_' || day.relname || '_timestamp'
                   AND NOT index.relispartition AND obj_description(index.oid, 'pg_class') IS NULL)
         OR EXISTS (SELECT FROM walle.event adoption JOIN walle.event edge USING (table_name)
                    WHERE adoption.outcome = 'adopted' AND adoption.detail ~ 'new names: underscore'
                      AND table_name = p.parent::text AND edge.outcome = 'created' AND edge.detail = 'catch-all')));

DROP FUNCTION IF EXISTS public.walle_configure(integer, text, interval, text, boolean, text, date, date, name, name, regclass);
DROP TYPE walle.run, walle.task, walle.slot;

-- How long to queue for a lock: `usual` if that will do, and up to `ceiling` if the work `is_pressing`.
CREATE TYPE walle.patience AS (usual interval, ceiling interval, is_pressing boolean);

-- A partition that is missing, and the table that has been made for it but is not yet attached.
CREATE TYPE walle.gap AS (kind text, day date, bounds int8range);
CREATE TYPE walle.draft AS (kind text, day date, bounds int8range, relation regclass);

-- What a maintenance run has found to do for one table.
CREATE TYPE walle.due AS (
  parent regclass, patience walle.patience, empty_days date[], rescues date[], expired_days date[], at_once date[],
  catch_alls boolean, indexes boolean, strays boolean, analysis boolean, is_short boolean, setback walle.outcome
);

-- A step of a run that was blocked or failed.
CREATE TYPE walle.setback AS (parent regclass, outcome text, sqlstate text, description text);

-- The steps of a run. Each is taken for every table before the next begins, in the order of their places, so the days
-- ahead come first. `SELECT * FROM walle.steps() ORDER BY place` also shows those that other features bring.
--
--   due     gives the days that the step is due for, none if it is not about days, and NULL if it is not due. It may
--           look at the `later` steps that are due.
--   work    does one batch, in one transaction.
--   traits  upkeep          the job that only creates leaves it out
--           slow            it is left out once statement_timeout has struck
--           urgent          it is tried again if statement_timeout cuts it short
--           unpaused        a pause does not stop it
--           unclaimed       it claims the table itself, if it needs to
--           late            its days are asked for when its turn comes, as earlier steps add to them
--           repeats         it is taken again while it has no setback, and defers work that is not for one day
--           logs as create  its outcomes are logged under the step create
--           logs itself     its work has logged the outcomes that it returns
CREATE TYPE walle.step AS (place integer, name text, due regproc, work regproc, traits text[]);

CREATE OR REPLACE FUNCTION walle.steps() RETURNS SETOF walle.step
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN QUERY VALUES
    -- Due if two of create, rescue and expire are, and the work is pressing.
    (10, 'all at once', 'walle.due_all_at_once'::regproc, 'walle.do_all_at_once'::regproc,
     '{slow,logs as create,logs itself}'::text[]),
    -- Due for each day from today to days_ahead that lacks a partition.
    (20, 'create', 'walle.due_create', 'walle.do_create', '{urgent}'),
    -- Due if a catch-all partition is missing, or is in the application's way.
    (30, 'catch-all', 'walle.due_catch_all', 'walle.do_catch_all', '{}'),
    -- Always due: it notes renames and restores.
    (40, 'follow', 'walle.due_follow', 'walle.do_follow', '{unpaused,unclaimed,repeats}'),
    -- Due for each recent or coming day that has rows in the default partition.
    (50, 'rescue', 'walle.due_rescue', 'walle.do_make_days', '{slow}'),
    -- Due if a nearly empty partition ahead lacks an index.
    (60, 'index', 'walle.due_index', 'walle.do_index', '{}'),
    -- Due for each day that retention no longer keeps.
    (70, 'expire', 'walle.due_expire', 'walle.do_expire', '{upkeep,urgent}'),
    -- Due if a partition grants more than its parent.
    (80, 'access', 'walle.due_access', 'walle.do_access', '{upkeep}'),
    -- Due if a catch-all partition has rows, and rows can leave the table.
    (90, 'expire strays', 'walle.due_expire_strays', 'walle.do_expire_strays', '{upkeep,slow}'),
    -- Due once a week, and when the rows have doubled.
    (100, 'analyze', 'walle.due_analyze', 'walle.do_analyze', '{upkeep,slow}'),
    -- Never due: only walle_backfill_partitions takes it.
    (NULL, 'backfill', NULL, 'walle.do_make_days', '{unpaused,logs as create}');
  RETURN QUERY SELECT * FROM walle.further_steps();
END $$;

-- The only way out of the core. As written here, each function does nothing. A feature fills one by defining it again
-- in its own seams.sql, and the build puts those bodies here, one after the other.

-- Steps for the list in run/steps.sql.
CREATE OR REPLACE FUNCTION walle.further_steps() RETURNS SETOF walle.step
LANGUAGE plpgsql STABLE AS $$
BEGIN
END $$;

-- Checks for the list in health/checks.sql.
CREATE OR REPLACE FUNCTION walle.further_checks() RETURNS SETOF walle.health_check
LANGUAGE plpgsql STABLE AS $$
BEGIN
END $$;

-- The ranges of time, among those that reach `within`, whose rows have left the table and are kept. `kind` says which:
--   any              all that are still in the database
--   takes late rows  rows that come for it later are to join the others, whatever the retention is
--   takes strays     the same, for rows in a catch-all
--   is no gap        it is meant to have no partition
CREATE OR REPLACE FUNCTION walle.ranges_elsewhere(policy walle.policy, kind text, within int8range DEFAULT '(,)')
RETURNS SETOF int8range
LANGUAGE plpgsql STABLE AS $$
BEGIN
END $$;

-- The tables that hold such rows. A NULL stands for one that cannot be found.
CREATE OR REPLACE FUNCTION walle.tables_elsewhere(policy walle.policy) RETURNS SETOF regclass
LANGUAGE plpgsql STABLE AS $$
BEGIN
END $$;

-- A partition has just been detached, and the parent is still locked. An error undoes the detach.
CREATE OR REPLACE FUNCTION walle.after_detach(policy walle.policy, relation regclass, day date, bounds int8range)
RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
END $$;

-- Moves away the rows of a catch-all that meet the condition: to the range that `joins` names, or else as the
-- retention's mode has it. Mode drop does not come here.
CREATE OR REPLACE FUNCTION walle.keep_strays(policy walle.policy, catch_all regclass, condition text, joins int8range)
RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
BEGIN
END $$;

-- Rows are about to go. An outcome says why they must stay. Each of `going` is a partition, of kind 'range', or only
-- has the bounds of other rows. The stages:
--   soon    retention is choosing them
--   next    a drop by hand is about to take its locks
--   now     they are dropped in this transaction, unless it is rolled back
--   unseen  asks whether any may be dropped without the other stages
--   erased  the rows of `device` have just been deleted; the outcomes say what else was done
CREATE OR REPLACE FUNCTION walle.before_rows_go(
  policy walle.policy, going walle.partition[], stage text, device text DEFAULT NULL
) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
BEGIN
END $$;

-- Does what retention does to rows elsewhere, or with `dry_run` lists it.
CREATE OR REPLACE FUNCTION walle.expire_elsewhere(policy walle.policy, dry_run boolean) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
BEGIN
END $$;

-- What becomes of a day's rows elsewhere when someone has `asked` to 'hold' or to 'drop' the day.
CREATE OR REPLACE FUNCTION walle.day_elsewhere(policy walle.policy, day date, asked text) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
BEGIN
END $$;

-- Gives a table that is new to walle the settings and templates that its partitions show, unless they are `stated`.
CREATE OR REPLACE FUNCTION walle.read_existing(policy walle.policy, stated jsonb) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
BEGIN
END $$;

-- The table has been 'managed', and if for the first time also 'adopted'; is being 'followed' through whatever has
-- changed; is about to be 'let go'; or has been dropped, and is about to be 'forgotten'.
CREATE OR REPLACE FUNCTION walle.when_table_is(policy walle.policy, event text) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
BEGIN
END $$;

-- Raises if a feature cannot do what the new settings ask for.
CREATE OR REPLACE FUNCTION walle.require_possible(previous walle.policy, policy walle.policy) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
END $$;

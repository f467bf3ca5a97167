-- The only way out of the core. As written here, each function does nothing. A feature fills one by defining it again
-- in its own seams.sql, and the build puts those bodies here, one after the other.
--
-- "Elsewhere" means rows that have left the table and are still in the database, such as detached and packed days.

-- ---- Lists ----
--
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

-- The ids of the interrupted operations that have left nothing in the catalog to go on with or to undo.
CREATE OR REPLACE FUNCTION walle.stale_operations() RETURNS SETOF uuid
LANGUAGE plpgsql AS $$
BEGIN
END $$;

-- Findings about tables that need not be managed, or about the one that is named.
CREATE OR REPLACE FUNCTION walle.further_findings(named regclass)
RETURNS TABLE (table_name text, check_name text, finding walle.finding)
LANGUAGE plpgsql AS $$
BEGIN
END $$;

-- ---- Rows elsewhere ----
--
-- The ranges of time that have rows elsewhere, among those that reach `within`.
CREATE OR REPLACE FUNCTION walle.time_kept_elsewhere(policy walle.policy, within int8range, OUT ranges int8multirange)
LANGUAGE plpgsql STABLE AS $$
BEGIN
  ranges := '{}';
END $$;

-- The time whose late rows are to join the others elsewhere, whatever the retention is.
CREATE OR REPLACE FUNCTION walle.time_taking_late_rows(policy walle.policy, OUT ranges int8multirange)
LANGUAGE plpgsql STABLE AS $$
BEGIN
  ranges := '{}';
END $$;

-- The same for rows in a catch-all, as one range for each place that they go to.
CREATE OR REPLACE FUNCTION walle.ranges_taking_strays(policy walle.policy, within int8range) RETURNS SETOF int8range
LANGUAGE plpgsql STABLE AS $$
BEGIN
END $$;

-- The time that is meant to have no partition, and so is no gap.
CREATE OR REPLACE FUNCTION walle.time_vacated(policy walle.policy, OUT ranges int8multirange)
LANGUAGE plpgsql STABLE AS $$
BEGIN
  ranges := '{}';
END $$;

-- The time that had rows when it was written to a file.
CREATE OR REPLACE FUNCTION walle.time_in_files(policy walle.policy, OUT ranges int8multirange)
LANGUAGE plpgsql STABLE AS $$
BEGIN
  ranges := '{}';
END $$;

-- The tables that hold rows elsewhere. A NULL stands for one that cannot be found.
CREATE OR REPLACE FUNCTION walle.tables_elsewhere(policy walle.policy) RETURNS SETOF regclass
LANGUAGE plpgsql STABLE AS $$
BEGIN
END $$;

-- An outcome 'unseen' for each kind of them: how many rows there are, and where they stay without walle.
CREATE OR REPLACE FUNCTION walle.describe_rows_elsewhere(policy walle.policy) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
BEGIN
END $$;

-- The names of those that a hold on this day would protect.
CREATE OR REPLACE FUNCTION walle.tables_of_day_elsewhere(policy walle.policy, day date) RETURNS SETOF text
LANGUAGE plpgsql AS $$
BEGIN
END $$;

-- A partition has just been detached, and the parent is still locked. An error undoes the detach.
CREATE OR REPLACE FUNCTION walle.after_detach(policy walle.policy, relation regclass, day date, bounds int8range)
RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
END $$;

-- Moves away the expired rows of a catch-all, which meet the condition, in a retention mode that keeps them.
CREATE OR REPLACE FUNCTION walle.set_strays_aside(policy walle.policy, catch_all regclass, condition text)
RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
BEGIN
END $$;

-- Moves the rows of a catch-all that meet the condition to `joins`, which is one of walle.ranges_taking_strays.
CREATE OR REPLACE FUNCTION walle.send_strays_to(
  policy walle.policy, catch_all regclass, condition text, joins int8range
) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
BEGIN
END $$;

-- Does what retention does to rows elsewhere.
CREATE OR REPLACE FUNCTION walle.expire_elsewhere(policy walle.policy) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
BEGIN
END $$;

-- Lists what it would do.
CREATE OR REPLACE FUNCTION walle.preview_expiry_elsewhere(policy walle.policy) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
BEGIN
END $$;

-- Someone drops a day by hand. The outcomes say what has become of its rows elsewhere.
CREATE OR REPLACE FUNCTION walle.drop_day_elsewhere(policy walle.policy, day date) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
BEGIN
END $$;

-- ---- Dropping rows for good ----
--
-- Each of `going` is a table and a range of its rows. Its kind is 'range' for a partition, 'strays' for a catch-all, or
-- that of rows elsewhere. An outcome says why the rows must stay, and 'deferred' that a later try may succeed.
--
-- Does any feature need to see this table's rows before they are dropped? If not, the next three do nothing.
CREATE OR REPLACE FUNCTION walle.are_drops_watched(policy walle.policy, OUT are_watched boolean)
LANGUAGE plpgsql STABLE AS $$
BEGIN
  are_watched := false;
END $$;

-- The slow work before a drop. The caller should hold no lock on the table yet, and the feature keeps none. Past a
-- `deadline`, it defers what is left.
CREATE OR REPLACE FUNCTION walle.prepare_drop(policy walle.policy, going walle.partition[], deadline timestamptz)
RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
BEGIN
END $$;

-- The last word: the rows are dropped in this transaction, unless it is rolled back. The caller holds their writers, so
-- the feature only checks that nothing has changed since walle.prepare_drop, and defers soon after anyone waits.
CREATE OR REPLACE FUNCTION walle.confirm_drop(policy walle.policy, going walle.partition[])
RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
BEGIN
END $$;

-- Strays keep coming, so they are not confirmed. They have been prepared and deleted, and `counts` says how many of
-- each day, by its ISO date.
CREATE OR REPLACE FUNCTION walle.after_strays_deleted(policy walle.policy, going walle.partition[], counts jsonb)
RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
END $$;

-- Rows have been removed on purpose, as erased or as duplicates. `removed` has their number for each day.
CREATE OR REPLACE FUNCTION walle.after_removal(policy walle.policy, removed jsonb) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
END $$;

-- A restore begins. It may hold writers by its end, so whatever must be waited for is waited for here.
CREATE OR REPLACE FUNCTION walle.before_restore(policy walle.policy) RETURNS void
LANGUAGE plpgsql SET lock_timeout = '30s' AS $$
BEGIN
END $$;

-- Rows of a day have been restored. `whole` is the time that is back in full, which strays do not make it.
CREATE OR REPLACE FUNCTION walle.after_restore(policy walle.policy, day date, restored bigint, whole int8multirange)
RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
END $$;

-- The rows of a device have just been deleted. The outcomes say what else was done.
CREATE OR REPLACE FUNCTION walle.after_erase(policy walle.policy, device text) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
BEGIN
END $$;

-- ---- A table's life ----
--
-- Gives a table that is new to walle the settings and templates that its partitions show, unless they are `stated`.
CREATE OR REPLACE FUNCTION walle.read_existing(policy walle.policy, stated jsonb) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
BEGIN
END $$;

-- The table has been put under management, for the first time or again.
CREATE OR REPLACE FUNCTION walle.after_manage(policy walle.policy) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
END $$;

-- Says what a table that is new to walle held.
CREATE OR REPLACE FUNCTION walle.describe_adopted(policy walle.policy) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
BEGIN
END $$;

-- Brings the rows elsewhere in line with whatever has changed in the table.
CREATE OR REPLACE FUNCTION walle.follow_elsewhere(policy walle.policy) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
BEGIN
END $$;

-- The table has been given another partition schema, which exists.
CREATE OR REPLACE FUNCTION walle.after_schema_change(previous walle.policy, policy walle.policy) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
END $$;

-- Raises if a feature cannot do what the new settings ask for.
CREATE OR REPLACE FUNCTION walle.require_possible(previous walle.policy, policy walle.policy) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
END $$;

-- Applies those of the `changes` that are not kept in the policy, and lists each such setting.
CREATE OR REPLACE FUNCTION walle.configure_further(policy walle.policy, changes jsonb)
RETURNS TABLE (setting text, value text, previous text)
LANGUAGE plpgsql AS $$
BEGIN
END $$;

-- The table is about to be left to itself, by walle_unmanage or an uninstall.
CREATE OR REPLACE FUNCTION walle.before_unmanage(policy walle.policy) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
END $$;

-- The table has been dropped, and its policy is about to go.
CREATE OR REPLACE FUNCTION walle.before_forget(policy walle.policy) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
END $$;

-- The table is about to be replaced by a plain one, and its policy to go. Its writers are waiting.
CREATE OR REPLACE FUNCTION walle.before_revert(policy walle.policy) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
END $$;

-- The table of a call that names none: the installed one, even if it is gone, or else the only one. A default argument
-- runs with the caller's rights, and callers of walle_latest_point cannot read the policy.
-- Called by src/client.
CREATE OR REPLACE FUNCTION walle.installed_table() RETURNS regclass
LANGUAGE plpgsql STABLE SECURITY DEFINER AS $$
BEGIN
  IF EXISTS (SELECT FROM walle.managed m WHERE m.is_installed) THEN
    RETURN (SELECT p.parent FROM walle.policy p WHERE p.is_installed);
  END IF;
  RETURN (SELECT min(p.parent) FROM walle.policy p
          WHERE coalesce(p.parent, walle.table_named(p.last_name)) IS NOT NULL HAVING count(*) = 1);
END $$;
GRANT EXECUTE ON FUNCTION walle.installed_table TO PUBLIC;

CREATE OR REPLACE FUNCTION public.walle_default_table(parent regclass DEFAULT walle.installed_table()) RETURNS regclass
LANGUAGE sql STABLE
RETURN parent;
COMMENT ON FUNCTION public.walle_default_table
  IS 'The table that a call uses if parent is left out, or NULL if there is none.';
GRANT EXECUTE ON FUNCTION public.walle_default_table TO PUBLIC;

CREATE OR REPLACE FUNCTION walle.is_without_points() RETURNS boolean
LANGUAGE sql STABLE
RETURN to_regclass('walle.without_points') IS NOT NULL;

-- Every managed table that still exists, the installed one first.
-- Called by src/install.
CREATE OR REPLACE FUNCTION walle.policies() RETURNS SETOF walle.policy
LANGUAGE sql STABLE AS $$
  SELECT now.* FROM walle.policy p, walle.with_present_names(p) AS now WHERE p.parent IS NOT NULL
  ORDER BY p.is_installed DESC, p.parent::text
$$;

-- Called by src/adopt, src/archive, src/cli, src/client, src/install, src/watch.
CREATE OR REPLACE FUNCTION walle.policy_of(parent regclass) RETURNS walle.policy
LANGUAGE plpgsql STABLE AS $$
DECLARE
  policy walle.policy;
BEGIN
  IF parent IS NULL THEN
    PERFORM walle.require(false, 'parent', NULL, concat(
      'a managed table', coalesce(': ' || string_agg(p.parent::text, ' or '), '; walle convert or manage adds one'),
      CASE WHEN NOT walle.is_without_points() THEN '; if the installed table was dropped, run the install again' END))
    FROM walle.policies() AS p;
  END IF;
  -- The table is nearly always where it was last seen, and then no other has to be located.
  SELECT * INTO policy FROM walle.policy p WHERE p.last_oid = policy_of.parent;
  IF policy.parent IS DISTINCT FROM parent THEN
    SELECT * INTO policy FROM walle.policy p WHERE p.parent = policy_of.parent;
  END IF;
  IF NOT FOUND THEN
    RAISE EXCEPTION '% is not a managed table', parent
      USING ERRCODE = 'WA002', HINT = format('SELECT * FROM walle_manage(%L);', parent);
  END IF;
  RETURN walle.with_present_names(policy);
END $$;

-- Nothing can wait for the next run to note a renamed column or schema.
CREATE OR REPLACE FUNCTION walle.with_present_names(policy walle.policy) RETURNS walle.policy
LANGUAGE plpgsql STABLE AS $$
BEGIN
  policy.device_column := walle.name_now(policy.parent, policy.device_column);
  policy.arrival_column := walle.name_now(policy.parent, policy.arrival_column);
  policy.partition_schema := walle.partition_schema_now(policy);
  RETURN policy;
END $$;

CREATE OR REPLACE FUNCTION walle.require_primary() RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  IF pg_is_in_recovery() THEN
    RAISE EXCEPTION 'this server is a standby, where partitions and policy cannot be changed'
      USING ERRCODE = 'read_only_sql_transaction', HINT = 'Run this on the primary. The views work here.';
  END IF;
END $$;

-- Called by src/cli.
CREATE OR REPLACE FUNCTION walle.require_may_change(parent regclass) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  owner regrole := (SELECT c.relowner FROM pg_class c WHERE c.oid = parent);
BEGIN
  PERFORM walle.require_primary();
  IF NOT pg_has_role(owner, 'USAGE') THEN
    RAISE EXCEPTION '% belongs to role %, and % is not a member of it', parent, owner, current_user
      USING ERRCODE = 'insufficient_privilege', HINT = format('Connect as %s.', owner);
  END IF;
  IF walle.is_being_restored() THEN
    RAISE EXCEPTION 'this database is being restored'
      USING ERRCODE = 'WA003', HINT = 'Let pg_restore finish its post-data section.';
  END IF;
  -- A snapshot from before a lock was granted would miss rows and partitions committed in between.
  IF current_setting('transaction_isolation') NOT IN ('read committed', 'read uncommitted') THEN
    RAISE EXCEPTION 'this transaction is %, but partitions are changed only under read committed',
      current_setting('transaction_isolation')
      USING ERRCODE = 'WA003', HINT = 'Start with BEGIN ISOLATION LEVEL READ COMMITTED.';
  END IF;
END $$;

CREATE OR REPLACE FUNCTION walle.held(parent regclass) RETURNS int8multirange
LANGUAGE sql STABLE
RETURN (SELECT coalesce(range_agg(h.bounds), '{}') FROM walle.hold h JOIN walle.policy p ON p.id = h.table_id
        WHERE p.parent = held.parent);

CREATE OR REPLACE FUNCTION walle.is_paused(policy walle.policy) RETURNS boolean
LANGUAGE sql VOLATILE
RETURN ((policy).paused_until > walle.now()) IS TRUE;

CREATE OR REPLACE FUNCTION walle.time_taking_strays(policy walle.policy) RETURNS int8multirange
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (SELECT coalesce(range_agg(bounds), '{}') FROM walle.ranges_taking_strays(policy, '(,)') AS bounds);
END $$;

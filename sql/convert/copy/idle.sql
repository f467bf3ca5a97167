-- What maintenance does about a copy whose command has been interrupted.

CREATE OR REPLACE FUNCTION walle.is_copy_idle(policy walle.policy) RETURNS boolean
LANGUAGE sql AS $$
  SELECT CASE WHEN walle.change_log(policy) IS NULL THEN false
              ELSE walle.is_being_driven(policy.parent, walle.copy_kind(policy)) IS NOT TRUE END
$$;

CREATE OR REPLACE FUNCTION walle.bytes_of_copies(policy walle.policy) RETURNS numeric
LANGUAGE sql AS $$
  SELECT coalesce(sum(pg_total_relation_size(target)), 0) FROM unnest(walle.target_tables(policy)) AS target
$$;

-- To work off such a log would take longer than to copy everything again.
CREATE OR REPLACE FUNCTION walle.is_log_outgrown(policy walle.policy) RETURNS boolean
LANGUAGE sql AS $$
  SELECT CASE WHEN bytes > walle.most_idle_log_bytes() THEN bytes > walle.bytes_of_copies(policy) ELSE false END
  FROM pg_total_relation_size(walle.change_log(policy)) AS bytes
$$;

CREATE OR REPLACE FUNCTION walle.due_idle_copy(policy walle.policy, existing walle.partition[], later walle.task[])
RETURNS date[]
LANGUAGE plpgsql AS $$
BEGIN
  IF NOT walle.is_copy_idle(policy) THEN
    RETURN NULL;
  END IF;
  RETURN walle.due_if(walle.referenced_by(walle.target_tables(policy)) <> '{}' OR walle.is_log_outgrown(policy));
END $$;

-- The copy of a row that has been deleted since would keep what it refers to from being deleted.
CREATE OR REPLACE FUNCTION walle.drop_foreign_keys_of(targets regclass[], limits walle.wait_limits) RETURNS void
LANGUAGE plpgsql SET lock_timeout = '1s' AS $$
BEGIN
  PERFORM walle.take_locks(walle.lock_requests(targets, 'ACCESS EXCLUSIVE'), limits);
  PERFORM walle.take_locks(walle.lock_requests(walle.referenced_by(targets), 'ACCESS EXCLUSIVE'), limits);
  PERFORM walle.run_all(ARRAY(
    SELECT format('ALTER TABLE %s DROP CONSTRAINT %I', k.conrelid::regclass, k.conname) FROM pg_constraint k
    WHERE k.conrelid = ANY (targets) AND k.contype = 'f' AND k.conparentid = 0));
END $$;

CREATE OR REPLACE FUNCTION walle.do_idle_copy(policy walle.policy, task walle.task) RETURNS walle.outcome[]
LANGUAGE plpgsql AS $$
DECLARE
  kind text := coalesce(walle.copy_kind(policy), 'copy');
BEGIN
  IF NOT walle.is_copy_idle(policy) THEN
    RETURN '{}'::walle.outcome[];
  ELSIF walle.is_log_outgrown(policy) THEN
    PERFORM walle.abort_copy(policy);
    RETURN ARRAY[walle.outcome_of(NULL, NULL, 'changed', NULL, format(
      'removed the copies of an interrupted %s, as its log of changes had outgrown them; it will start over', kind))];
  END IF;
  PERFORM walle.drop_foreign_keys_of(walle.target_tables(policy), task.limits);
  RETURN ARRAY[walle.outcome_of(NULL, NULL, 'changed', NULL, format(
    'took the foreign keys off the copies of an interrupted %s, so that they keep no row from being deleted', kind))];
END $$;

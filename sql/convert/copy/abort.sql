-- Undoing a copy. All of it is found by name, as names outlast a dump and restore.

CREATE OR REPLACE FUNCTION walle.watched_tables(policy walle.policy) RETURNS regclass[]
LANGUAGE sql STABLE AS $$
  SELECT ARRAY(SELECT t.tgrelid::regclass FROM pg_trigger t
               WHERE t.tgfoid = 'walle.log_change'::regproc
                 AND position(convert_to(walle.copy_name(policy), 'UTF8') IN t.tgargs) > 0 ORDER BY 1)
$$;

CREATE OR REPLACE FUNCTION walle.target_tables(policy walle.policy) RETURNS regclass[]
LANGUAGE sql STABLE AS $$
  SELECT ARRAY(SELECT a.attrelid::regclass FROM pg_attribute a JOIN pg_class c ON c.oid = a.attrelid
               WHERE walle.change_log(policy) IS NOT NULL AND a.attname = walle.copy_name(policy) AND c.relkind = 'r'
               ORDER BY 1)
$$;

-- The tables that the targets' foreign keys point at. To drop a key takes an exclusive lock on them.
CREATE OR REPLACE FUNCTION walle.referenced_by(targets regclass[]) RETURNS regclass[]
LANGUAGE sql STABLE AS $$
  SELECT ARRAY(SELECT DISTINCT k.confrelid::regclass FROM pg_constraint k
               WHERE k.conrelid = ANY (targets) AND k.contype = 'f')
$$;

-- The caller holds the watched tables and the log. A trigger stays only on a source that is to be dropped.
CREATE OR REPLACE FUNCTION walle.stop_logging(policy walle.policy, drops_triggers boolean DEFAULT true) RETURNS void
LANGUAGE sql AS $$
  SELECT walle.execute(format('DROP TRIGGER walle_copy ON %s', id))
  FROM (SELECT unnest(walle.watched_tables(policy))
        EXCEPT SELECT unnest(CASE WHEN NOT drops_triggers THEN walle.copied_tables(policy) END)) AS tables (id);
  SELECT walle.stop_mirror(policy);
  SELECT walle.execute(format('DROP TABLE %s', walle.change_log(policy)));
  UPDATE walle.operation o SET copy = NULL WHERE o.table_id = policy.id AND o.copy IS NOT NULL;
$$;

-- Drops the targets too. Returns whether there was a copy.
CREATE OR REPLACE FUNCTION walle.abort_copy(policy walle.policy) RETURNS boolean
LANGUAGE plpgsql SET lock_timeout = '1s' AS $$
DECLARE
  targets regclass[] := walle.target_tables(policy);
  watched regclass[] := walle.watched_tables(policy);
BEGIN
  PERFORM walle.stop_mirror(policy);
  IF walle.change_log(policy) IS NULL THEN
    UPDATE walle.operation o SET copy = NULL WHERE o.table_id = policy.id AND o.copy IS NOT NULL;
    RETURN false;
  END IF;
  PERFORM walle.lock_quietly(policy, targets, watched);
  PERFORM walle.lock_watched(policy, watched, walle.lock_requests(walle.referenced_by(targets), 'ACCESS EXCLUSIVE'));
  PERFORM walle.execute('DROP TABLE ' || array_to_string(targets, ', ')) WHERE targets <> '{}';
  PERFORM walle.stop_logging(policy);
  RETURN true;
END $$;

-- The originals have just been deleted, and so are logged. Targets that no longer fit the table may not have the device
-- column under its name, and are of no use anyway.
CREATE OR REPLACE FUNCTION walle.erase_copies(policy walle.policy, device text) RETURNS void
LANGUAGE sql AS $$
  SELECT walle.execute(CASE
    WHEN (SELECT walle.copy_holds(policy))
      THEN format('DELETE FROM %s WHERE %s', target,
                  walle.is_device_sql(policy, quote_ident(policy.device_column), device))
    ELSE format('TRUNCATE %s', target) END)
  FROM unnest(walle.target_tables(policy)) AS target
$$;

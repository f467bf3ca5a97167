-- The state of the copy that a split and a revert share; see sql/convert/copy.
ALTER TABLE walle.operation ADD copy jsonb;

DROP TYPE IF EXISTS walle.split CASCADE;

-- An unfinished split of an earlier version kept its copies in another way, and begins again. Its log, and the extra
-- column of its pieces, had one name.
DO $$
DECLARE
  sources regclass[] := ARRAY(SELECT t.tgrelid::regclass FROM pg_trigger t
                              WHERE t.tgfoid = to_regproc('walle.log_change'));
  leftovers regclass[] := ARRAY(
    SELECT c.oid::regclass FROM pg_class log JOIN pg_class c
      ON c.oid = log.oid OR c.oid IN (SELECT a.attrelid FROM pg_attribute a WHERE a.attname = log.relname)
    WHERE log.relnamespace = 'walle'::regnamespace AND log.relname ~ '^walle_split_[0-9a-f]{32}$' AND c.relkind = 'r');
  deadline timestamptz := clock_timestamp() + interval '5 seconds';
  source regclass;
BEGIN
  -- An attempt that misses a lock gives up those that it has, so that writers wait only briefly.
  WHILE leftovers <> '{}' LOOP
    BEGIN
      -- Autovacuum yields only to a request that has waited this long. Writers do not queue behind this mode.
      PERFORM set_config('lock_timeout', (s.setting::integer + 1000)::text, true)
      FROM pg_settings s WHERE s.name = 'deadlock_timeout';
      EXECUTE format('LOCK TABLE %s IN SHARE UPDATE EXCLUSIVE MODE', array_to_string(sources || leftovers, ', '));
      SET LOCAL lock_timeout = '80ms';
      FOREACH source IN ARRAY sources LOOP
        EXECUTE format('DROP TRIGGER walle_split ON %s', source);
      END LOOP;
      EXECUTE 'DROP TABLE ' || array_to_string(leftovers, ', ');
      SET LOCAL lock_timeout = '1s'; -- writers wait from here to the commit
      RAISE WARNING 'the unfinished split of % has been undone; run walle split again', array_to_string(sources, ', ');
      EXIT;
    EXCEPTION WHEN lock_not_available OR deadlock_detected OR insufficient_privilege THEN
      IF clock_timestamp() > deadline THEN
        RAISE EXCEPTION 'walle was not upgraded, because it could not undo the unfinished split of %: %',
          array_to_string(sources, ', '), SQLERRM USING ERRCODE = 'WA003',
          HINT = 'Upgrade again when no long transaction uses the table, or first run walle split --abort with the '
                 'earlier release.';
      END IF;
      PERFORM pg_sleep(0.4);
    END;
  END LOOP;
END $$;

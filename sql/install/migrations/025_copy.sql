-- The state of the copy that a split and a revert share; see sql/convert/copy.
ALTER TABLE walle.operation ADD copy jsonb;

DROP TYPE IF EXISTS walle.split CASCADE;

-- An unfinished split of an earlier version kept its copies in another way, and begins again. Its log, and the extra
-- column of its pieces, had one name.
DO $$
DECLARE
  statement text;
BEGIN
  FOR statement IN
    SELECT format('DROP TRIGGER %I ON %s', t.tgname, t.tgrelid::regclass) FROM pg_trigger t
    WHERE t.tgfoid = to_regproc('walle.log_change')
    UNION ALL
    SELECT format('DROP TABLE %s', c.oid::regclass)
    FROM pg_class log JOIN pg_class c
      ON c.oid = log.oid OR c.oid IN (SELECT a.attrelid FROM pg_attribute a WHERE a.attname = log.relname)
    WHERE log.relnamespace = 'walle'::regnamespace AND log.relname ~ '^walle_split_[0-9a-f]{32}$' AND c.relkind = 'r'
  LOOP
    EXECUTE statement;
  END LOOP;
END $$;

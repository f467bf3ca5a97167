-- A revert drops its sources some time after its swap. What was written to one of them meanwhile would go with it.

-- For the copy's trigger, once its `log` is gone. After a swap there is the old parent, or else the writer's snapshot
-- is older and still has the log. Otherwise this is a table that was restored by itself, and is left in peace.
-- An update or a delete may come from a foreign key that is still to be dropped, and must not fail its statement.
CREATE OR REPLACE FUNCTION walle.refuse_write_to_remains(relation regclass, action text, log text) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  id text := right(log, 32);
BEGIN
  IF EXISTS (SELECT FROM pg_class c WHERE c.relname IN (('walle_reverted_' || id)::name, ('walle_copy_' || id)::name))
     AND (action = 'INSERT' OR NOT EXISTS (
       SELECT FROM pg_constraint k
       WHERE k.conrelid = relation AND ARRAY[k.confdeltype, k.confupdtype] && '{c,n,d}')) THEN
    RAISE EXCEPTION '% is about to be dropped, as its table has been made plain again', relation
      USING ERRCODE = 'object_not_in_prerequisite_state', HINT = 'Write to the table itself, which has all the rows.';
  END IF;
END $$;

-- Old rows may break a NOT VALID check, so the pieces are filled without any. Most go on again as each is attached.

-- Those that cannot, and which the swap therefore takes off the whole table and then puts back: one that ATTACH would
-- not know again from its printed text, and one that is broken by a row which moves to the default partition.
CREATE OR REPLACE FUNCTION walle.checks_to_lift(parent regclass, rest regclass) RETURNS pg_constraint[]
LANGUAGE plpgsql SET datestyle = 'ISO' AS $$
DECLARE
  checks pg_constraint[] := ARRAY(SELECT k FROM walle.unvalidated_checks(parent) AS k WHERE k.contype = 'c');
  empty regclass;
BEGIN
  IF cardinality(checks) > 0 THEN
    empty := walle.create_work_table_like(parent);
    checks := ARRAY(SELECT k FROM unnest(checks) AS k
                    WHERE NOT walle.survives_printing(k, empty)
                       OR walle.has_rows(rest, format('NOT (%s)', pg_get_expr(k.conbin, parent))));
    PERFORM walle.execute(format('DROP TABLE %s', empty));
  END IF;
  RETURN checks;
END $$;

-- A change to the table's checks reaches every partition.
CREATE OR REPLACE FUNCTION walle.locks_to_lift(policy walle.policy, checks pg_constraint[]) RETURNS walle.lock_request[]
LANGUAGE sql AS $$
  SELECT walle.locks_on(walle.partition_list(policy), 'ACCESS EXCLUSIVE') WHERE cardinality(checks) > 0
$$;

-- Returns the statements that put them back. Neither reads a row.
CREATE OR REPLACE FUNCTION walle.lift_checks(parent regclass, checks pg_constraint[]) RETURNS text[]
LANGUAGE plpgsql SET datestyle = 'ISO' SET extra_float_digits = 3 AS $$
DECLARE
  undo text[] := ARRAY(
    SELECT format('ALTER TABLE %s ADD CONSTRAINT %I %s; COMMENT ON CONSTRAINT %2$I ON %1$s IS %4$L', parent, k.conname,
                  walle.reparsable(pg_get_constraintdef(k.oid)), obj_description(k.oid, 'pg_constraint'))
    FROM unnest(checks) AS k);
BEGIN
  PERFORM walle.drop_copied_check(parent, k) FROM unnest(checks) AS k;
  RETURN undo;
END $$;

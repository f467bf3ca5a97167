-- To be attached without a scan, the old table needs a valid CHECK that its keys lie before the cutover. Enforced, that
-- would fail a write from a clock far ahead. So the CHECK lets every row pass until the swap, and an index keeps track
-- of the misfits. Under its lock the swap takes those out, and only then lets PostgreSQL rely on the CHECK.

-- The CHECK is "this, or the key is before the cutover". Only walle.with_cutover_enforced ever sees another definition.
CREATE OR REPLACE FUNCTION walle.awaits_swap() RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN true;
GRANT EXECUTE ON FUNCTION walle.awaits_swap TO PUBLIC;

CREATE OR REPLACE FUNCTION walle.cutover_sql(job walle.conversion) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT walle.key_literal(walle.day_start(job.cutover, CASE WHEN key.is_wall_clock THEN 'UTC' ELSE job.zone END), key)
  FROM walle.conversion_key(job) AS key
$$;

CREATE OR REPLACE FUNCTION walle.beginning_sql(job walle.conversion) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT walle.key_literal(walle.day_start(job.begins, 'UTC'), walle.conversion_key(job))
$$;

-- The condition for a row that cannot stay in the old table.
CREATE OR REPLACE FUNCTION walle.misfits_sql(job walle.conversion) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT format('(%I IS NULL OR %1$I >= %s%s)', job.key, walle.cutover_sql(job),
                format(' OR %I < ', job.key) || walle.beginning_sql(job))
$$;

CREATE OR REPLACE FUNCTION walle.cutover_check(plain regclass) RETURNS pg_constraint
LANGUAGE sql STABLE AS $$
  SELECT k FROM pg_constraint k WHERE k.conrelid = plain AND k.conname = 'walle_cutover'
$$;

CREATE OR REPLACE FUNCTION walle.lock_for_conversion(requests walle.lock_request[], moves_rows_of regclass DEFAULT NULL)
RETURNS void
LANGUAGE sql AS $$
  SELECT walle.take_locks(requests, ROW('80 ms', '3 s', true), moves_rows_of);
$$;

-- An older snapshot would find the misfits in no partition, so the swap gives way to one if there are any. No other
-- session can see the rehearsal's copy, which is the only table that is locked already.
CREATE OR REPLACE FUNCTION walle.lock_whole_table(job walle.conversion) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  is_shared boolean := NOT walle.holds_writers(ARRAY[job.plain]);
  moves_rows boolean := is_shared AND walle.has_rows(job.plain, walle.misfits_sql(job));
BEGIN
  PERFORM walle.lock_for_conversion(walle.partitioning_locks(job.plain, 'ACCESS EXCLUSIVE', 'ACCESS EXCLUSIVE')
                                      || walle.sequence_locks(ARRAY[job.plain]),
                                    CASE WHEN moves_rows THEN job.plain END);
  IF is_shared AND NOT moves_rows AND walle.has_rows(job.plain, walle.misfits_sql(job)) THEN
    RAISE EXCEPTION 'gave way, as % has just got a row that must be moved', job.plain
      USING ERRCODE = 'lock_not_available';
  END IF;
END $$;

-- Returns a work table with the misfits. A scan would do no harm here but for its time.
CREATE OR REPLACE FUNCTION walle.park_misfits(job walle.conversion) RETURNS regclass
LANGUAGE plpgsql SET enable_seqscan = off AS $$
DECLARE
  parked regclass := walle.create_work_table_like(job.plain);
BEGIN
  PERFORM walle.require_rows_fit(job, NULL), walle.move_rows(job.plain, parked, walle.misfits_sql(job));
  RETURN parked;
END $$;

-- For a table that is locked, and whose misfits are gone. The rehearsal meets the last check first.
CREATE OR REPLACE FUNCTION walle.attach_by_cutover(parent regclass, job walle.conversion) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  scans bigint := walle.scans_in_transaction(job.plain);
BEGIN
  -- walle.attach would not know the key's unit, as the parent is not managed yet.
  PERFORM walle.with_cutover_enforced(format('ALTER TABLE %s ATTACH PARTITION %s FOR VALUES FROM (%s) TO (%s)',
    parent, job.plain, coalesce(walle.beginning_sql(job), 'MINVALUE'), walle.cutover_sql(job)));
  IF walle.scans_in_transaction(job.plain) > scans THEN
    RAISE EXCEPTION 'PostgreSQL would read the whole table to attach it, while writers wait' USING ERRCODE = 'WA003',
      HINT = 'Look for an index or a foreign key that it has twice, and drop one.';
  END IF;
  PERFORM walle.end_operation(job.plain, 'convert');
  PERFORM walle.execute(format('ALTER TABLE %s DROP CONSTRAINT walle_cutover', job.plain));
END $$;

-- PostgreSQL does not check the rows again when a function in a CHECK is redefined; the caller has seen to it that
-- they pass. The definition is put back in the same transaction, so no other session meets the strict one. The caller
-- holds the install's lock and acts as walle's owner, so it may do this, and no one else does meanwhile.
CREATE OR REPLACE FUNCTION walle.with_cutover_enforced(statement text) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  usual text := pg_get_functiondef('walle.awaits_swap'::regproc);
BEGIN
  PERFORM walle.run_all(ARRAY[
    'CREATE OR REPLACE FUNCTION walle.awaits_swap() RETURNS boolean LANGUAGE sql IMMUTABLE RETURN false',
    statement,
    usual]);
END $$;

CREATE OR REPLACE FUNCTION walle.scans_in_transaction(relation regclass) RETURNS bigint
LANGUAGE sql AS $$
  SELECT s.seq_scan FROM pg_stat_xact_all_tables s WHERE s.relid = relation
$$;

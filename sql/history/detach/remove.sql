-- A job that drops old partitions must not start to drop history because its days are packed now. Only a day that is
-- missing anyway is taken off the list.
CREATE OR REPLACE FUNCTION walle.leave_or_give_up(policy walle.policy, day date) RETURNS walle.outcome[]
LANGUAGE plpgsql AS $$
DECLARE
  part walle.stored;
  outcomes walle.outcome[] := ARRAY[]::walle.outcome[];
BEGIN
  FOR part IN SELECT * FROM walle.missing_parts(policy) AS s WHERE s.day = leave_or_give_up.day LOOP
    outcomes := outcomes
      || walle.outcome_of(day, (walle.store_tables(part))[1], 'dropped', part.row_count, 'it was missing');
    PERFORM walle.remove_part(policy, part);
  END LOOP;
  RETURN outcomes || ARRAY(
    SELECT walle.outcome_of(s.day, (walle.store_tables(s))[1], 'kept', s.row_count,
                            CASE WHEN s.kind = 'packed'
                                   THEN 'this day is packed; to drop it, unpack it first, '
                                        'or use walle archive --drop or walle_set_packed_retention'
                                 WHEN walle.are_drops_watched(policy)
                                   THEN 'this table is detached; walle archive --drop summarizes and takes it'
                                 ELSE 'this table is detached; DROP TABLE or walle archive --drop takes it' END)
    FROM walle.parts(policy) AS s
    WHERE s.day = leave_or_give_up.day OR s.bounds && walle.day_bounds(leave_or_give_up.day, policy.calendar_zone));
END $$;

-- Takes away sources whose rows are safe elsewhere: partitions under one lock, or parts. Raises unless all of them go.
CREATE OR REPLACE FUNCTION walle.remove_sources(policy walle.policy, sources walle.stored[]) RETURNS void
LANGUAGE sql AS $$
  SELECT walle.remove_part(policy, s) FROM unnest(sources) AS s WHERE s.kind <> 'partition';
  SELECT walle.drop_copied_partitions(policy, array_agg(ROW(s.relation, 'range', s.bounds)::walle.partition))
  FROM unnest(sources) AS s WHERE s.kind = 'partition' HAVING count(*) > 0;
$$;

-- Sources as the seams for a drop take them.
CREATE OR REPLACE FUNCTION walle.as_going(VARIADIC sources walle.stored[]) RETURNS walle.partition[]
LANGUAGE sql IMMUTABLE AS $$
  SELECT ARRAY(SELECT ROW(s.relation, replace(s.kind, 'partition', 'range'), piece)::walle.partition
               FROM unnest(sources) AS s, unnest(s.span) AS piece)
$$;

-- For parts whose rows are about to leave the database. Only walle writes to the store, under the table's claim.
CREATE OR REPLACE FUNCTION walle.let_parts_go(policy walle.policy, VARIADIC parts walle.stored[]) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  IF walle.are_drops_watched(policy) THEN
    PERFORM walle.require_prepared_to_go(policy, walle.as_going(VARIADIC parts));
    PERFORM walle.take_locks(walle.one_lock(s.relation, 'SHARE'), walle.wait_limits_of(policy))
    FROM unnest(parts) AS s WHERE s.kind = 'detached';
  END IF;
  PERFORM walle.require_confirmed(policy, walle.as_going(VARIADIC parts));
END $$;

-- Takes a part's rows away. A detached table keeps its foreign keys, whose other ends the drop locks too.
CREATE OR REPLACE FUNCTION walle.remove_part(policy walle.policy, part walle.stored) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  IF part.relation IS NOT NULL AND walle.is_in_store(part) THEN
    PERFORM walle.execute(format('DELETE FROM %s WHERE walle_part = %L', part.relation, part.id));
  ELSIF part.relation IS NOT NULL THEN
    PERFORM walle.take_locks(
      walle.partitioning_locks(part.relation, 'ACCESS EXCLUSIVE', 'ACCESS EXCLUSIVE'), walle.wait_limits_of(policy));
    PERFORM walle.execute(format('DROP TABLE %s', part.relation));
  END IF;
  DELETE FROM walle.part t WHERE t.table_id = policy.id AND t.id = part.id;
END $$;

-- Takes a table's first share out of it, once those rows are safe elsewhere.
CREATE OR REPLACE FUNCTION walle.remove_share(
  policy walle.policy, part walle.stored, share walle.stored, accounted_for bigint
) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.require_same_count(part.relation, walle.run_muted(
    format('DELETE FROM %s WHERE %s', part.relation, walle.share_sql(policy, share, walle.own_key(policy, part))),
    'DELETE', part.relation), accounted_for);
  part.bounds := int8range(upper(share.bounds), upper(part.bounds));
  part.span := int8multirange(part.bounds);
  part.row_count := part.row_count - accounted_for;
  part.live_bytes := part.live_bytes - share.live_bytes;
  PERFORM walle.save_part(policy, part);
END $$;

CREATE OR REPLACE FUNCTION walle.due_pack(policy walle.policy, existing walle.partition[], later walle.task[])
RETURNS date[]
LANGUAGE plpgsql AS $$
BEGIN
  IF walle.packs_expired_days(policy) OR EXISTS (
    SELECT FROM walle.part t WHERE t.table_id = policy.id AND (t.kind = 'packed' OR t.conflict IS NOT NULL)) THEN
    RETURN ARRAY(SELECT DISTINCT s.day FROM walle.to_pack(policy) AS s ORDER BY 1);
  END IF;
  RETURN NULL;
END $$;

-- One day. After half an hour the run ends instead, so that a backlog does not keep the next run from starting.
CREATE OR REPLACE FUNCTION walle.do_pack(policy walle.policy, task walle.task) RETURNS walle.outcome[]
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.require_may_change(policy.parent);
  RETURN ARRAY(SELECT o
               FROM walle.packed_together(
                      policy, ARRAY(SELECT s FROM walle.to_pack(policy) AS s WHERE s.day = task.days[1])) AS tables,
                    unnest(walle.pack_tables(policy.parent, tables, is_by_hand => false)) AS o
               WHERE statement_timestamp() + interval '30 minutes' > (SELECT clock_timestamp()));
END $$;

-- Late rows join a packed day in any mode, and a day that is packed in a table of its own moves to the store.
CREATE OR REPLACE FUNCTION walle.to_pack(policy walle.policy) RETURNS SETOF walle.stored
LANGUAGE sql STABLE AS $$
  SELECT s.* FROM walle.parts(policy) AS s JOIN pg_class c ON c.oid = s.relation AND c.relkind = 'r'
  WHERE NOT s.is_copy
    AND CASE WHEN s.kind = 'packed' THEN (SELECT walle.obstacle_to_packing(policy.parent)) IS NULL
             ELSE walle.packs_expired_days(policy) OR s.bounds <@ (SELECT walle.packed_bounds(policy))
               OR s.conflict IS NOT NULL END
  ORDER BY s.day, s.kind DESC, s.relation
$$;

-- A run packs a week or a month a day at a commit, but its last three together: alone, a day would lose the id by which
-- archives know it. A day leaves its table by a DELETE, of which no subscriber may hear.
CREATE OR REPLACE FUNCTION walle.day_to_split_off(policy walle.policy, part walle.stored) RETURNS date
LANGUAGE sql STABLE AS $$
  SELECT days[1] FROM walle.days_in(policy, part.bounds) AS days
  WHERE part.kind = 'detached' AND cardinality(days) > 3 AND NOT walle.is_decoded(part.relation, part.relation)
$$;

-- Takes a day that has been packed out of its week or month.
CREATE OR REPLACE FUNCTION walle.remove_first_day(
  policy walle.policy, part walle.stored, day walle.stored, accounted_for bigint
) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  key name := (SELECT (s.field).name FROM walle.column_sources(policy.parent, part.relation) AS s
               WHERE s.name = (walle.key_of(policy.parent)).column_name);
BEGIN
  PERFORM walle.require_same_count(part.relation, walle.run_muted(
    format('DELETE FROM %s WHERE %I < %s', part.relation, key,
           walle.key_literal(upper(day.bounds), walle.key_of(policy.parent))),
    'DELETE', part.relation), accounted_for);
  part.bounds := part.bounds - day.bounds;
  part.span := int8multirange(part.bounds);
  part.live_bytes := day.live_bytes; -- the table does not shrink, so each day keeps the first one's share
  PERFORM walle.save_part(policy, part);
END $$;

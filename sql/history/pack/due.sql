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
-- A wide table may go back far beyond the packed retention, and those days are not left to pile up.
CREATE OR REPLACE FUNCTION walle.do_pack(policy walle.policy, task walle.task) RETURNS walle.outcome[]
LANGUAGE plpgsql AS $$
DECLARE
  due walle.stored[] := ARRAY(SELECT s FROM walle.to_pack(policy) AS s WHERE s.day = task.days[1]);
  outcomes walle.outcome[];
BEGIN
  PERFORM walle.require_may_change(policy.parent);
  outcomes := ARRAY(SELECT o FROM walle.packed_together(policy, due) AS tables,
                                  unnest(walle.pack_tables(policy.parent, tables, is_by_hand => false)) AS o
                    WHERE statement_timestamp() + interval '30 minutes' > (SELECT clock_timestamp()));
  IF walle.has_outcome(outcomes, 'packed') AND EXISTS (SELECT FROM unnest(due) AS s WHERE walle.is_wide(policy, s)) THEN
    outcomes := outcomes || walle.expire_packed(walle.claim(policy.parent), dry_run => false);
  END IF;
  RETURN outcomes;
END $$;

-- Late rows join a packed day in any mode, and a day that is packed in a table of its own moves to the store. Once
-- Citus distributes the table, they stay detached beside the day.
CREATE OR REPLACE FUNCTION walle.to_pack(policy walle.policy) RETURNS SETOF walle.stored
LANGUAGE sql STABLE AS $$
  SELECT s.* FROM walle.parts(policy) AS s JOIN pg_class c ON c.oid = s.relation AND c.relkind = 'r'
  WHERE NOT s.is_copy AND NOT walle.is_half_expired(s) AND NOT (SELECT walle.is_distributed(policy.parent))
    AND CASE WHEN s.kind = 'packed' THEN (SELECT walle.obstacle_to_packing(policy.parent)) IS NULL
             ELSE walle.packs_expired_days(policy) OR s.bounds <@ (SELECT walle.packed_bounds(policy))
               OR s.conflict IS NOT NULL END
  ORDER BY s.day, s.kind DESC, s.relation
$$;

-- The share of a table that a run packs at one commit, or NULL for all of it. The last three days go together: alone, a
-- day would lose the id by which archives know it. A day leaves its table by a DELETE, of which no subscriber may hear.
CREATE OR REPLACE FUNCTION walle.next_share(policy walle.policy, part walle.stored) RETURNS walle.stored
LANGUAGE plpgsql AS $$
DECLARE
  days date[] := walle.days_in(policy, part.bounds);
BEGIN
  IF part.kind <> 'detached' OR walle.is_decoded(part.relation, part.relation) THEN
    RETURN NULL;
  ELSIF walle.is_packed_by_days(policy, part) THEN
    RETURN walle.next_share_of_wide(policy, part);
  END IF;
  RETURN CASE WHEN cardinality(days) > 3 THEN walle.share_of(policy, part, days[1]) END;
END $$;

CREATE OR REPLACE FUNCTION walle.is_packed_by_days(policy walle.policy, source walle.stored) RETURNS boolean
LANGUAGE sql STABLE AS $$
  SELECT walle.is_wide(policy, source) AND NOT walle.was_packed_whole(policy, source)
$$;

-- The first day that has rows or a file. An index finds the rows, and the share is closed at both ends, so no day costs
-- a full scan.
CREATE OR REPLACE FUNCTION walle.next_share_of_wide(policy walle.policy, part walle.stored) RETURNS walle.stored
LANGUAGE plpgsql SET row_security = off SET jit = off AS $$
DECLARE
  key walle.key := walle.own_key(policy, part);
  rest walle.stored := part;
  first_ms bigint;
  first_day date;
  share walle.stored;
BEGIN
  IF NOT walle.has_index_on(part.relation, key.column_name) THEN
    PERFORM walle.begin_work(policy.parent),
            walle.take_locks(walle.one_lock(part.relation, 'SHARE'), walle.wait_limits_of(policy));
    PERFORM walle.execute(format('CREATE INDEX ON %s (%I); ANALYZE %1$s (%2$I)', part.relation, key.column_name));
  END IF;
  rest.whole := '(,)';
  first_ms := walle.value_of(
    format('SELECT floor(greatest(%s, %s))::bigint FROM %s WHERE %s ORDER BY %I LIMIT 1', walle.key_ms_sql(key),
           coalesce(lower(part.bounds), upper(walle.far_past(policy)) - 1), part.relation,
           walle.share_sql(policy, rest, key), key.column_name), first_ms);
  first_day := least(walle.day_of(first_ms, policy.calendar_zone),
                     (walle.days_in_files_within(policy, part.bounds))[1]);
  IF (first_day < part.day - 2) IS NOT TRUE THEN
    RETURN NULL;
  END IF;
  share := walle.share_of(policy, part, first_day);
  share.whole := rest.whole;
  RETURN share;
END $$;

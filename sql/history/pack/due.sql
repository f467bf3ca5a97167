-- After half an hour the run ends instead, so that a backlog does not keep the next run from starting.
CREATE OR REPLACE FUNCTION walle.pack_due_day(policy walle.policy, day date) RETURNS walle.outcome[]
LANGUAGE sql AS $$
  SELECT walle.require_may_change(policy.parent);
  SELECT ARRAY(SELECT o
               FROM walle.packed_together(
                      policy, ARRAY(SELECT s FROM walle.to_pack(policy) AS s WHERE s.day = pack_due_day.day)) AS tables,
                    unnest(walle.pack_tables(policy.parent, tables, is_by_hand => false)) AS o
               WHERE statement_timestamp() + interval '30 minutes' > (SELECT clock_timestamp()));
$$;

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

CREATE OR REPLACE FUNCTION walle.catch_alls(policy walle.policy) RETURNS SETOF walle.partition
LANGUAGE sql STABLE AS $$
  SELECT * FROM walle.partitions(policy) AS p WHERE p.kind <> 'range'
$$;

CREATE OR REPLACE FUNCTION walle.require_empty_catch_alls(policy walle.policy) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  occupied text := (SELECT string_agg(p.relation::text, ', ') FROM walle.catch_alls(policy) AS p
                    WHERE walle.has_rows(p.relation));
BEGIN
  IF occupied IS NOT NULL THEN
    RAISE EXCEPTION 'catch_all cannot be switched off while there are rows in %', occupied
      USING ERRCODE = 'WA003', HINT = 'See walle_strays, then repair or delete those rows, or create their days.';
  END IF;
END $$;

CREATE OR REPLACE FUNCTION walle.lock_catch_alls(policy walle.policy, patience walle.patience, moves_rows boolean) RETURNS void
LANGUAGE sql AS $$
  SELECT walle.take_locks(
    walle.removal_locks(policy.parent, 'detach')
      || ARRAY(SELECT ROW(p.relation, 'ACCESS EXCLUSIVE')::walle.lock_request FROM walle.catch_alls(policy) AS p),
    patience, moves_rows_of => CASE WHEN moves_rows THEN policy.parent END);
$$;

-- Adds the catch-alls that the policy wants, and dissolves those that are in the application's way.
CREATE OR REPLACE FUNCTION walle.complete_catch_alls(policy walle.policy) RETURNS walle.outcome[]
LANGUAGE plpgsql AS $$
DECLARE
  added walle.outcome[] := walle.add_partitions(policy, walle.catch_all_gaps(policy, walle.partition_list(policy)), walle.patience_of(policy));
BEGIN
  RETURN added || walle.dissolve_edges(policy, walle.patience_of(policy));
END $$;

CREATE OR REPLACE FUNCTION walle.remove_catch_alls(policy walle.policy) RETURNS SETOF walle.outcome
LANGUAGE plpgsql SET lock_timeout = '1s' AS $$
DECLARE
  part walle.partition;
BEGIN
  IF NOT EXISTS (SELECT FROM walle.catch_alls(policy)) THEN
    RETURN;
  END IF;
  PERFORM walle.require_empty_catch_alls(policy);
  PERFORM walle.lock_catch_alls(policy, walle.patience_of(policy), moves_rows => false);
  PERFORM walle.require_empty_catch_alls(policy); -- a row may have come since the first look
  FOR part IN SELECT * FROM walle.catch_alls(policy) LOOP
    RETURN NEXT walle.outcome_of(NULL, walle.name_of(part.relation), 'dropped', 0, 'catch-all');
    PERFORM walle.drop_attached(policy.parent, part.relation);
  END LOOP;
END $$;

-- Gives the far-past or far-future partition new bounds, trading rows with the default partition.
CREATE OR REPLACE FUNCTION walle.rebound_edge(parent regclass, edge regclass, bounds int8range) RETURNS walle.outcome
LANGUAGE plpgsql AS $$
DECLARE
  fallback regclass := coalesce(walle.default_partition(parent), parent);
  inside text := walle.within_sql(parent, bounds);
  leaving regclass := walle.park_rows(parent, edge, 'NOT ' || inside);
  coming regclass := walle.park_rows(parent, fallback, inside);
BEGIN
  PERFORM walle.execute(format('ALTER TABLE %s DETACH PARTITION %s', parent, edge));
  PERFORM walle.attach(parent, edge, bounds);
  RETURN walle.outcome_of(NULL, walle.name_of(edge), 'resized',
    walle.unpark_rows(parent, leaving, fallback) + walle.unpark_rows(parent, coming, edge), walle.describe_bounds(bounds));
END $$;

-- `previous` still recognises the edges, which `policy` may no longer do.
CREATE OR REPLACE FUNCTION walle.move_edges(previous walle.policy, policy walle.policy) RETURNS SETOF walle.outcome
LANGUAGE plpgsql SET lock_timeout = '1s' AS $$
DECLARE
  existing walle.partition[] := walle.partition_list(previous);
  edges walle.partition[] := ARRAY(
    SELECT ROW(p.relation, p.kind, wanted.bounds)::walle.partition
    FROM unnest(existing) AS p JOIN walle.edge_gaps(policy, existing) AS wanted USING (kind)
    WHERE p.bounds <> wanted.bounds);
BEGIN
  IF edges <> '{}' THEN
    PERFORM walle.lock_catch_alls(previous, walle.patience_of(policy), moves_rows => true);
    RETURN QUERY SELECT o.* FROM unnest(edges) AS edge, walle.rebound_edge(policy.parent, edge.relation, edge.bounds) AS o;
  END IF;
END $$;

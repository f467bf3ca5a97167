-- The Walle application makes a row's day itself before it stores the row, whatever the date. It looks for the day
-- by name, and drops the message if its CREATE TABLE fails.

-- The style of a name that the application could have given to a day, or NULL.
CREATE OR REPLACE FUNCTION walle.style_of_name(parent regclass, partition regclass) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT CASE WHEN tail ~ '^_\d{8}$' THEN 'compact' WHEN tail ~ '^_\d{4}_\d\d_\d\d$' THEN 'underscore' END
  FROM walle.name_of(parent) AS head, walle.name_of(partition) AS name, substr(name, length(head) + 1) AS tail
  WHERE starts_with(name, head)
$$;

CREATE OR REPLACE FUNCTION walle.edges_in_the_way(policy walle.policy, existing walle.partition[]) RETURNS regclass[]
LANGUAGE sql IMMUTABLE
RETURN ARRAY(SELECT p.relation FROM unnest(existing) AS p WHERE p.kind IN ('past', 'future') AND (policy).shared_with_application);

-- Its CREATE TABLE would overlap the far past and the far future, so their rows go to the default partition,
-- and from there to days of their own.
CREATE OR REPLACE FUNCTION walle.dissolve_edges(policy walle.policy, patience walle.patience) RETURNS walle.outcome[]
LANGUAGE plpgsql SET lock_timeout = '1s' SET client_min_messages = error AS $$
DECLARE
  edges regclass[] := walle.edges_in_the_way(policy, walle.partition_list(policy));
  fallback regclass := walle.default_partition(policy.parent);
  edge regclass;
  edge_name text;
  parked regclass;
  outcomes walle.outcome[] := ARRAY[]::walle.outcome[];
BEGIN
  IF edges = '{}' OR fallback IS NULL THEN
    RETURN outcomes;
  END IF;
  PERFORM walle.lock_catch_alls(policy, patience, moves_rows => true);
  FOREACH edge IN ARRAY edges LOOP
    edge_name := walle.name_of(edge);
    parked := walle.park_rows(policy.parent, edge, 'true');
    PERFORM walle.drop_attached(policy.parent, edge);
    outcomes := outcomes || walle.outcome_of(NULL, edge_name, 'dissolved', walle.unpark_rows(policy.parent, parked, fallback),
                                             'the application makes days there; its rows stay in the table');
  END LOOP;
  RETURN outcomes || walle.add_while_nobody_waits(policy,
    walle.day_gaps(policy, walle.partition_list(policy), walle.days_to_rescue(policy)), outcomes);
EXCEPTION WHEN OTHERS THEN
  RETURN ARRAY[walle.outcome_of_error(NULL, walle.name_of(edges[1]), SQLSTATE, SQLERRM)];
END $$;

-- Gives the days that are named in the other style the names that the application looks for.
CREATE OR REPLACE FUNCTION walle.rename_days(policy walle.policy) RETURNS walle.outcome[]
LANGUAGE plpgsql SET lock_timeout = '1s' SET client_min_messages = error AS $$
DECLARE
  misnamed walle.partition[] := ARRAY(
    SELECT p FROM walle.partitions(policy) AS p
    WHERE walle.style_of_name(policy.parent, p.relation) <> policy.name_style AND walle.is_whole_day(p.bounds, policy.time_zone));
  part walle.partition;
BEGIN
  IF misnamed = '{}' THEN
    RETURN ARRAY[]::walle.outcome[];
  END IF;
  PERFORM walle.take_locks(walle.one_lock(policy.parent, 'ACCESS EXCLUSIVE'), walle.patience_of(policy));
  FOREACH part IN ARRAY misnamed LOOP
    PERFORM walle.lock_at_once(part.relation);
    PERFORM walle.execute(format('ALTER TABLE %s RENAME TO %I', part.relation,
      walle.name_for(policy, ROW('range', walle.day_of_bounds(part.bounds, policy.time_zone), part.bounds))));
  END LOOP;
  RETURN ARRAY[walle.outcome_of(NULL, NULL, 'renamed', NULL, format('%s days, to the %s style', cardinality(misnamed), policy.name_style))];
END $$;

-- Makes sure that an insert for this day will land. It is called before every batch, so the usual case reads one
-- catalog row, and where a catch-all would take the rows the day is made only if that holds up nobody.
CREATE OR REPLACE FUNCTION walle.prepare_day(policy walle.policy, day date) RETURNS walle.outcome[]
LANGUAGE plpgsql AS $$
DECLARE
  wanted int8range := walle.day_bounds(day, policy.time_zone);
  usual_name text := walle.name_of(policy.parent) || '_' || walle.day_label(policy, day);
  existing walle.partition[];
  outcomes walle.outcome[];
BEGIN
  IF walle.bounds_of(policy.parent, to_regclass(walle.name_beside(policy.parent, usual_name))) = wanted THEN
    RETURN ARRAY[walle.outcome_of(day, usual_name, 'exists')];
  END IF;
  existing := walle.partitions_near(policy, wanted);
  IF isempty(walle.uncovered(existing, wanted)) THEN
    RETURN walle.existing_days(policy, existing, wanted);
  ELSIF walle.default_partition(policy.parent) IS NULL AND walle.day_gaps(policy, existing, ARRAY[day]) <> '{}' THEN
    RETURN walle.log(policy.parent, 'prepare', walle.create_days(walle.claim(policy.parent), day, day));
  ELSIF walle.is_worth_preparing(policy, day) THEN
    policy := walle.claim(policy.parent);
    outcomes := walle.log(policy.parent, 'prepare', walle.add_partitions(policy,
      walle.day_gaps(policy, walle.partitions_near(policy, wanted), ARRAY[day]), walle.patience_of(policy, is_pressing => false)));
  END IF;
  RETURN CASE WHEN walle.has_outcome(outcomes, 'created') THEN outcomes
              ELSE ARRAY[walle.outcome_of(day, NULL, 'covered', NULL, 'a catch-all partition takes its rows')] END;
END $$;

-- Not a day that walle_create_partition would refuse, not while a run is at work, and not again within a minute of
-- a setback whose cause may still be there.
CREATE OR REPLACE FUNCTION walle.is_worth_preparing(policy walle.policy, day date) RETURNS boolean
LANGUAGE plpgsql AS $$
DECLARE
  setback text := (SELECT e.outcome FROM (SELECT * FROM walle.event ORDER BY id DESC LIMIT 50) AS e
                   WHERE e.step = 'prepare' AND e.table_name = policy.parent::text AND walle.is_setback(e.outcome)
                     AND e.called_at > statement_timestamp() - interval '1 minute' ORDER BY e.id DESC LIMIT 1);
BEGIN
  IF NOT policy.shared_with_application AND (day > walle.today(policy) + walle.max_days()
       OR day < policy.plausible_from OR day >= policy.plausible_until) THEN
    RETURN false;
  ELSIF current_setting('transaction_isolation') <> 'read committed' OR setback = 'failed' OR setback = 'blocked' AND EXISTS (
    SELECT FROM walle.lock_holders(walle.attach_locks(policy.parent) || walle.one_lock(policy.parent, 'ACCESS EXCLUSIVE'))) THEN
    RETURN false;
  END IF;
  PERFORM FROM walle.managed m WHERE m.id = policy.id FOR NO KEY UPDATE SKIP LOCKED;
  RETURN FOUND;
END $$;

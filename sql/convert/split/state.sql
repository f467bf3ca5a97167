-- What a split remembers between its steps, beside what its copy does. It is the `state` of its row in walle.operation.

-- The last of the `pieces` is the rest.
CREATE TYPE walle.split AS (source oid, stamp text, discarded int8multirange, pieces walle.piece[], unindexed oid[]);

CREATE OR REPLACE FUNCTION walle.split_of(policy walle.policy) RETURNS walle.split
LANGUAGE sql STABLE AS $$
  SELECT jsonb_populate_record(NULL::walle.split, (
    SELECT o.state FROM walle.operation o WHERE o.table_id = policy.id AND o.kind = 'split'))
$$;

CREATE OR REPLACE FUNCTION walle.save_split(
  policy walle.policy, split walle.split, phase text, done bigint, total bigint
) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  operation walle.operation := walle.operation_on(policy.parent, 'split');
BEGIN
  operation.state := to_jsonb(split);
  operation.phase := phase;
  operation.done := done;
  operation.total := total;
  PERFORM walle.save_operation(operation);
END $$;

CREATE OR REPLACE FUNCTION walle.rest_of(split walle.split) RETURNS walle.piece
LANGUAGE sql IMMUTABLE
RETURN (split).pieces[cardinality((split).pieces)];

-- Changes if the pieces could no longer be attached in the source's place.
CREATE OR REPLACE FUNCTION walle.split_stamp(policy walle.policy, source regclass) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT concat_ws(
    ' ', walle.bounds_of(policy.parent, source), walle.plausible_bounds(policy), policy.catch_all,
    ARRAY(SELECT i.indexrelid FROM pg_index i WHERE i.indrelid = policy.parent ORDER BY 1),
    ARRAY(SELECT (k.oid, k.conname, k.convalidated, k.condeferrable, k.condeferred)::text
          FROM pg_constraint k WHERE k.conrelid = policy.parent AND k.conparentid = 0 ORDER BY k.oid))
$$;

-- Can the split of this source go on? Rows may be left out only while retention would still drop them. If the one
-- source must be copied again, it is quicker to drop the pieces than to empty them.
CREATE OR REPLACE FUNCTION walle.still_holds(policy walle.policy, split walle.split, source regclass) RETURNS boolean
LANGUAGE plpgsql AS $$
BEGIN
  IF (split.source = source::oid AND walle.copy_kind(policy) = 'split' AND walle.copy_holds(policy)) IS NOT TRUE THEN
    RETURN false;
  END IF;
  RETURN split.stamp = walle.split_stamp(policy, source) AND split.discarded <@ walle.discardable(policy)
     AND (walle.compare_sources(policy, walle.copy_of(policy))).stale = '{}';
END $$;

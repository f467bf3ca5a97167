-- Which of the detached and packed tables hold a table's history.

-- ALTER TABLE ... OWNER leaves them with the earlier owner. Going on without them would pass for a complete answer.
CREATE OR REPLACE FUNCTION walle.require_same_owner(parent regclass, bounds int8range) RETURNS void
LANGUAGE plpgsql STABLE AS $$
DECLARE
  others regclass[] := walle.left_with_others(parent, bounds);
BEGIN
  IF others <> '{}' THEN
    RAISE EXCEPTION '% holds old rows of %, but belongs to another role', others[1], parent
      USING ERRCODE = 'WA003', HINT = walle.hand_over_sql(parent, others);
  END IF;
END $$;

-- Someone's copy of a table that is still there is none of these.
CREATE OR REPLACE FUNCTION walle.left_with_others(parent regclass, bounds int8range) RETURNS regclass[]
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN ARRAY(
    SELECT m.relation FROM walle.marked m
    WHERE CASE WHEN m.parent = left_with_others.parent AND NOT m.is_trusted
               THEN ((m.mark ->> 'bounds')::int8range && bounds) IS NOT FALSE AND NOT EXISTS (
                 SELECT FROM walle.marked own WHERE own.is_trusted AND own.mark -> 'id' = m.mark -> 'id') END
    ORDER BY 1);
END $$;

CREATE OR REPLACE FUNCTION walle.hand_over_sql(parent regclass, tables regclass[]) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT string_agg(format('ALTER TABLE %s OWNER TO %s;', relation, c.relowner::regrole), ' ')
         || CASE WHEN cardinality(tables) > 50 THEN format(' -- and %s more', cardinality(tables) - 50) ELSE '' END
  FROM unnest(tables[:50]) AS relation, pg_class c WHERE c.oid = parent
$$;

-- Each row that has left the parent is in one of these. A restore marks a table as a copy when it brings all its rows back.
CREATE OR REPLACE FUNCTION walle.history_tables(parent regclass) RETURNS SETOF walle.stored
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN QUERY SELECT s.* FROM walle.stored s WHERE s.parent = history_tables.parent AND s.is_trusted AND NOT s.mark ? 'copy';
END $$;

CREATE OR REPLACE FUNCTION walle.packed_bounds(parent regclass) RETURNS int8multirange
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (SELECT coalesce(range_agg(s.bounds), '{}') FROM walle.stored s WHERE s.parent = packed_bounds.parent AND s.kind = 'packed');
END $$;

-- Where a stray is a late row that can join its packed day. It leaves by a DELETE, of which no subscriber or trigger
-- may hear. A converted table reaches back to the broken clocks, which are no late rows.
CREATE OR REPLACE FUNCTION walle.joining_bounds(policy walle.policy) RETURNS int8multirange
LANGUAGE plpgsql STABLE AS $$
DECLARE
  fallback regclass := walle.default_partition(policy.parent);
BEGIN
  IF walle.is_decoded(policy.parent, fallback)
     OR EXISTS (SELECT FROM pg_trigger t WHERE t.tgrelid IN (policy.parent, fallback) AND NOT t.tgisinternal AND t.tgtype & 8 > 0) THEN
    RETURN '{}'::int8multirange;
  END IF;
  RETURN walle.packed_bounds(policy.parent) * int8multirange(walle.plausible_bounds(policy));
END $$;

-- The table's unique keys, from its own indexes and from its templates.
--   key       lists the expressions
--   applies   is the condition for the rows that it holds for
--   likeness  is equal for a row and the same row sent again, which differs at most in what the server fills afresh
CREATE OR REPLACE FUNCTION walle.unique_keys(policy walle.policy)
RETURNS TABLE (index regclass, key text, applies text, likeness text)
LANGUAGE sql STABLE AS $$
  SELECT DISTINCT ON (k.key, k.applies) i.indexrelid::regclass, k.key, k.applies,
         format('CASE WHEN %s THEN ROW(%s)::text END', k.applies,
                concat_ws(', ', k.key,
                          walle.column_list(ARRAY(SELECT name FROM unnest(walle.stored_columns(policy.parent)) AS name
                                                  WHERE name IS DISTINCT FROM policy.arrival_column
                                                    AND NOT walle.is_filled_afresh(policy.parent, name)))))
  FROM pg_index i,
       LATERAL (SELECT string_agg(expression, ', ' ORDER BY n),
                       concat_ws(' AND ', 'true', pg_get_expr(i.indpred, i.indrelid),
                                 string_agg(format('(%s) IS NOT NULL', expression), ' AND ') FILTER (
                                   WHERE NOT to_jsonb(i) @> '{"indnullsnotdistinct": true}'))
                FROM generate_series(1, i.indnkeyatts) AS n,
                     pg_get_indexdef(i.indexrelid, n, false) AS expression) AS k (key, applies)
  WHERE i.indisunique
    AND i.indexrelid = ANY (
      ARRAY(SELECT own.indexrelid FROM pg_index own WHERE own.indrelid = policy.parent
            UNION
            SELECT walle.witness_of(policy.parent, t, '{}') FROM walle.templates(policy) AS t WHERE t.is_unique))
  ORDER BY k.key, k.applies, i.indexrelid
$$;

-- The table's foreign keys. `dangles` is the condition for a row, called g, that points at nothing; NULL where this
-- role cannot tell. Only a key on the device column alone can hold for groups, and not if it sets a default,
-- which a field lacks. One that is NOT ENFORCED is no rule.
CREATE OR REPLACE FUNCTION walle.foreign_keys(policy walle.policy)
RETURNS TABLE (name name, target regclass, definition text, is_on_device boolean, dangles text)
LANGUAGE sql STABLE AS $$
  SELECT k.conname, k.confrelid::regclass, regexp_replace(pg_get_constraintdef(k.oid), ' NOT VALID$', ''),
         own = ARRAY[policy.device_column] IS TRUE AND 'd' NOT IN (k.confdeltype, k.confupdtype),
         CASE WHEN has_any_column_privilege(k.confrelid, 'SELECT') AND NOT row_security_active(k.confrelid) THEN format(
           '((%1$s) IS NOT NULL AND NOT EXISTS (SELECT FROM %2$s AS walle_target WHERE (%3$s) = (%1$s)))',
           (SELECT string_agg(format('g.%I', c), ', ') FROM unnest(own) AS c), k.confrelid::regclass,
           walle.column_list(walle.column_names(k.confrelid, k.confkey))) END
  FROM pg_constraint k, walle.column_names(k.conrelid, k.conkey) AS own
  WHERE k.conrelid = policy.parent AND k.contype = 'f' AND k.conparentid = 0
    AND NOT to_jsonb(k) @> '{"conenforced": false}' ORDER BY 1
$$;

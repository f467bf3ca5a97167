CREATE OR REPLACE FUNCTION public.walle_set_packed_column(
  column_name name, expression text, parent regclass DEFAULT walle.installed_table()
) RETURNS SETOF walle.outcome
LANGUAGE sql BEGIN ATOMIC
  SELECT * FROM walle.set_packed_column(column_name, expression, walle.from_caller(parent));
END;
COMMENT ON FUNCTION public.walle_set_packed_column
  IS 'Says what packed and detached rows hold in a column. '
     'In the expression, the column''s name stands for its old values.';

-- An open question is about some tables only, and the others keep their values. Without one it is a backfill of all.
CREATE OR REPLACE FUNCTION walle.set_packed_column(column_name name, expression text, parent regclass)
RETURNS SETOF walle.outcome
LANGUAGE plpgsql SET lock_timeout = '30s' AS $$
DECLARE
  policy walle.policy := walle.claim(parent);
  shape text := walle.shape_of(parent);
  relation regclass;
  outcomes walle.outcome[];
BEGIN
  PERFORM walle.require(
    column_name = ANY (walle.stored_columns(parent)) AND column_name <> (walle.key_of(parent)).column_name,
    'column_name', quote_literal(column_name),
    format('a column of %s that is neither generated nor its partition key', parent));
  PERFORM walle.require(btrim(expression) <> '', 'expression', quote_literal(expression),
                        'SQL over the old row, such as ''speed * 3.6'' or ''NULL''');
  PERFORM walle.require_whole(policy), walle.drop_empty_store(policy);
  PERFORM walle.follow_columns(policy, walle.patience_of(policy));
  FOREACH relation IN ARRAY coalesce(
    (SELECT q.tables FROM walle.questions(parent, walle.history_tables(policy)) AS q WHERE q.name = column_name),
    walle.history_tables(policy)) LOOP
    outcomes := outcomes || walle.outcome_of(
      NULL, walle.name_of(relation), 'changed', walle.rewrite_column(policy, relation, column_name, expression),
      format('%I is now: %s', column_name, expression));
    PERFORM walle.rewrite_column(policy, relation, s.name, s.value) FROM walle.column_sources(parent, relation) AS s
    WHERE s.is_generated AND (s.field).name IS NOT NULL AND (walle.attribute(relation, s.name)).attgenerated = ''
      AND strpos(s.value, quote_ident(column_name)) > 0;
  END LOOP;
  PERFORM walle.index_by_device(policy, store) FROM walle.store_of(policy) AS store WHERE store IS NOT NULL;
  PERFORM walle.hold_columns(parent, shape), walle.finish_store(policy);
  RETURN QUERY SELECT * FROM walle.report(parent, 'pack',
    coalesce(outcomes, ARRAY[walle.outcome_of(NULL, NULL, 'absent', NULL, 'no day is packed or detached')]));
END $$;

-- The disk that a split needs and frees.

-- Measured on a real piece with a sample of the rows, since the source may be bloated or lack the table's indexes.
-- `tracking` is what a row takes besides until the swap.
CREATE OR REPLACE FUNCTION walle.weigh_rows(
  policy walle.policy, source regclass, holder regclass, kept int8multirange, row_count bigint,
  OUT per_piece numeric, OUT per_row numeric, OUT tracking numeric
)
LANGUAGE plpgsql SET row_security = off AS $$
DECLARE
  sample regclass := walle.create_sample(policy, source);
  sampled bigint;
BEGIN
  PERFORM walle.index_piece(policy, sample);
  -- Besides its empty size: a page in each relation, and the maps of free space and visibility.
  per_piece := pg_total_relation_size(sample) + 8192 * (walle.relations_per_partition(policy) + 4);
  PERFORM walle.execute(format('DROP TABLE %s', sample));
  sample := walle.create_sample(policy, source);
  PERFORM walle.add_place_columns(policy, sample);
  sampled := walle.execute(format(
    'INSERT INTO %s (%s, %I, %I) SELECT %2$s, ctid, 1 FROM %5$s TABLESAMPLE SYSTEM (%s) REPEATABLE (0) WHERE %s',
    sample, walle.column_list(walle.stored_columns(policy.parent)), walle.copy_name(policy),
    walle.source_column(policy), holder, least(100, 5000000.0 / greatest(row_count, 1)),
    walle.within_any_sql(policy.parent, kept)));
  PERFORM walle.index_piece(policy, sample), walle.index_places(policy, sample);
  tracking := pg_total_relation_size(sample);
  PERFORM walle.drop_place_columns(policy, sample);
  per_row := pg_total_relation_size(sample)::numeric / greatest(sampled, 1);
  tracking := tracking / greatest(sampled, 1) - per_row;
  PERFORM walle.execute(format('DROP TABLE %s', sample));
END $$;

-- What a dry run says. The figures err towards needing more and freeing less. `holder` is that of
-- walle.plan_split.
-- Called by src/adopt.
CREATE OR REPLACE FUNCTION walle.preview_split(parent regclass, source regclass, holder regclass DEFAULT NULL)
RETURNS TABLE (partitions integer, months integer, kept_rows bigint, discarded_rows bigint, stray_rows bigint,
               needed_bytes bigint, freed_bytes bigint, lost_indexes text[], waits_for_summaries boolean,
               losses text[])
LANGUAGE sql SET lock_timeout = '1s' AS $$
  SELECT cardinality(plan.pieces) - 1, (SELECT count(*)::integer FROM unnest(plan.pieces) AS p WHERE p.kind = 'month'),
         plan.kept_rows, plan.discarded_rows, plan.stray_rows, (after + plan.kept_rows * weight.tracking)::bigint,
         (pg_total_relation_size(coalesce(holder, source)) - after)::bigint,
         ARRAY(SELECT i.index::text FROM walle.indexes(ARRAY[source]) AS i
               WHERE i.signature NOT IN (SELECT signature FROM walle.indexes(ARRAY[parent])
                                         UNION ALL
                                         SELECT walle.index_signature(spelling, t.is_unique)
                                         FROM walle.templates(policy) AS t,
                                              unnest(array_remove(ARRAY[t.definition, t.given_as], NULL)) AS spelling)
               ORDER BY 1),
         policy.keep_days IS NOT NULL AND policy.retention_mode = 'drop'
           AND walle.are_drops_watched(policy),
         walle.foreseen_losses(policy, source)
  FROM walle.policy_of(parent) AS policy, walle.plan_split(policy, source, holder) AS plan,
       walle.weigh_rows(policy, source, coalesce(holder, source),
                        int8multirange(walle.bounds_of(parent, source)) - plan.discarded, plan.kept_rows) AS weight,
       CAST(1.05 * plan.kept_rows * weight.per_row + cardinality(plan.pieces) * weight.per_piece AS numeric) AS after
$$;

-- About how many of a partition's bytes are rows that have expired, from some fifty of its pages.
CREATE OR REPLACE FUNCTION walle.overdue_bytes(policy walle.policy, source walle.partition) RETURNS bigint
LANGUAGE plpgsql SET row_security = off AS $$
DECLARE
  overdue int8multirange := int8multirange(source.bounds * walle.plausible_bounds(policy))
    * int8multirange(int8range(NULL, walle.cutoff(policy))) - walle.held(policy.parent);
BEGIN
  IF policy.keep_days IS NULL OR isempty(overdue) OR walle.is_distributed(policy.parent)
     OR pg_relation_size(source.relation) = 0 THEN
    RETURN 0;
  END IF;
  PERFORM walle.begin_work(policy.parent);
  RETURN pg_total_relation_size(source.relation) * coalesce(walle.value_of(format(
    'SELECT avg(%s::integer) FROM %s TABLESAMPLE SYSTEM (%s) REPEATABLE (0)',
    walle.within_any_sql(policy.parent, overdue), source.relation,
    least(100, 100.0 * 50 * 8192 / pg_relation_size(source.relation))), NULL::numeric), 0);
END $$;

-- A week or a month is not worth a warning, as it expires whole before long.
-- Called by src/adopt.
CREATE OR REPLACE FUNCTION walle.overdue_advice(policy walle.policy) RETURNS walle.finding
LANGUAGE sql AS $$
  SELECT walle.finding_of(
    'warn',
    format('%s holds about %s of rows that have expired, and retention can take it only as a whole',
           string_agg(p.relation::text, ' and '), pg_size_pretty(sum(bytes))),
    format('This shows what splitting it would free: walle split --table %s --dry-run',
           walle.shell_word(policy.parent::text)),
    sum(bytes))
  FROM (SELECT * FROM walle.wide_partitions(policy) AS w
        WHERE policy.keep_days IS NOT NULL AND (upper(w.bounds) <= walle.cutoff(policy)) IS NOT TRUE
          AND (upper(w.bounds)::numeric - lower(w.bounds) < 33 * 86400000::bigint) IS NOT TRUE OFFSET 0) AS p,
       walle.overdue_bytes(policy, ROW(p.relation, p.kind, p.bounds)) AS bytes
  WHERE bytes > 0 HAVING count(*) > 0
$$;

-- A split that has begun is a matter for the check `operation`.
CREATE OR REPLACE FUNCTION walle.check_split(policy walle.policy, existing walle.partition[]) RETURNS walle.finding
LANGUAGE sql AS $$
  SELECT CASE WHEN walle.change_log(policy) IS NULL THEN walle.overdue_advice(policy) END
$$;

-- Putting one seed's rows into one partition: each is either inserted or shown to be there.

-- The columns of a unique index that the archive has all of, the primary key before any other.
CREATE OR REPLACE FUNCTION walle.archived_key(
  seed walle.seed, target regclass, OUT columns name[], OUT is_primary boolean
)
LANGUAGE sql STABLE AS $$
  SELECT names, i.indisprimary
  FROM pg_index i, walle.column_names(target, (i.indkey::smallint[])[0:i.indnkeyatts - 1]) AS names
  WHERE i.indrelid = target AND (i.indisunique OR i.indisexclusion) AND names <@ seed.columns
  UNION ALL SELECT NULL, false
  ORDER BY 2 DESC, 1 NULLS LAST LIMIT 1
$$;

-- True if walle has dropped or detached the archive's rows, and they have not come back.
CREATE OR REPLACE FUNCTION walle.is_away(policy walle.policy, seed walle.seed, existing walle.partition[])
RETURNS boolean
LANGUAGE sql STABLE AS $$
  SELECT NOT seed.overlaps_another
     AND (EXISTS (SELECT FROM walle.archive a WHERE a.table_id = policy.id AND a.id = seed.archive_id
                    AND (a.was_dropped OR a.span && walle.dropped_time(policy)))
          OR EXISTS (SELECT FROM walle.parts(policy, seed.bounds) AS s
                     WHERE s.kind = 'detached'
                       AND walle.may_share_rows(seed.provenance, walle.provenance_of(policy, s))))
     AND NOT EXISTS (
       SELECT FROM unnest(existing) AS p
       WHERE CASE WHEN coalesce(p.bounds && seed.bounds, true) THEN walle.may_share_rows(
         seed.provenance, walle.provenance_of(policy, walle.partition_as_part(policy, p.relation, NULL, NULL))) END)
$$;

-- A FROM clause for the seed's rows that the target lacks. They are compared by primary key, or else whole. Equal rows
-- are counted, and one that stands for another seed's row cannot stand for this one's too.
CREATE OR REPLACE FUNCTION walle.absent_rows_sql(policy walle.policy, seed walle.seed, target regclass, condition text)
RETURNS text
LANGUAGE plpgsql AS $$
DECLARE
  key record := walle.archived_key(seed, target);
  likeness text := format(
    'ROW(%s)::text', walle.column_list(CASE WHEN key.is_primary THEN key.columns ELSE seed.columns END));
  offered text := format('%s WHERE %s', seed.relation, condition);
  present text := format('SELECT %s AS walle_row, count(*) AS copies FROM %s GROUP BY 1', likeness, target);
  -- The rows of a day that is being made wait in the default partition, unless they were copied ahead.
  waiting_in regclass := (SELECT walle.default_partition(policy.parent) FROM pg_class c
                          WHERE c.oid = target AND NOT c.relispartition AND NOT walle.can_copy_ahead(policy.parent));
  other regclass;
BEGIN
  IF key.columns IS NULL AND seed.is_away THEN
    RETURN offered;
  ELSIF walle.has_rows(waiting_in, condition) THEN
    present := present
      || format(' UNION ALL SELECT %s, count(*) FROM %s WHERE %s GROUP BY 1', likeness, waiting_in, condition);
  ELSIF NOT walle.has_rows(target) THEN
    RETURN offered;
  END IF;
  FOREACH other IN ARRAY seed.apart_from LOOP
    IF key.columns IS NULL AND seed.columns <@ walle.stored_columns(other) THEN
      present := present || format(' UNION ALL SELECT %s, -count(*) FROM %s GROUP BY 1', likeness, other);
    END IF;
  END LOOP;
  RETURN format(
    '(SELECT *, %s AS walle_row, row_number() OVER (PARTITION BY %s) AS walle_copy FROM %s) AS archived
     LEFT JOIN (SELECT walle_row, sum(copies) AS walle_copies FROM (%s) AS counts GROUP BY 1) AS present
     USING (walle_row) WHERE walle_copy > coalesce(walle_copies, 0)', likeness, likeness, offered, present);
END $$;

-- A subscriber still has the rows that expired here, and stops at a second copy. A table that is not attached yet is
-- unseen by a publication of the parent.
CREATE OR REPLACE FUNCTION walle.require_restore_unseen(parent regclass, target regclass) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  root regclass := (SELECT parent FROM pg_class c WHERE c.oid = target AND c.relispartition);
  watching text := coalesce((SELECT 'publication ' || string_agg(quote_ident(p.pubname), ', ')
                             FROM walle.publications(root, target) AS p WHERE p.pubinsert),
                            'slot ' || walle.decoding_slots());
BEGIN
  IF watching IS NOT NULL THEN
    RAISE EXCEPTION '% would send the restored rows to its subscribers, and stop any that still has them', watching
      USING ERRCODE = 'WA003',
        HINT = 'Restore into another database, or add --publish if the subscribers can take them.';
  END IF;
END $$;

-- Returns how many rows met the condition, and how many of them were new. Where two seeds have one key, the first wins.
CREATE OR REPLACE FUNCTION walle.restore_rows(
  policy walle.policy, seeds walle.seed[], target regclass, condition text, may_publish boolean,
  OUT offered bigint, OUT restored bigint
)
LANGUAGE plpgsql SET extra_float_digits = 3 SET row_security = off AS $$
DECLARE
  seed walle.seed;
  absent text;
  missing bigint;
  columns text;
  statement text;
BEGIN
  offered := 0;
  restored := 0;
  FOREACH seed IN ARRAY seeds LOOP
    CONTINUE WHEN NOT walle.has_rows(seed.relation, condition);
    IF NOT may_publish THEN
      PERFORM walle.require_restore_unseen(policy.parent, target);
    END IF;
    offered := offered + walle.value_of(format('SELECT count(*) FROM %s WHERE %s', seed.relation, condition), offered);
    absent := walle.absent_rows_sql(policy, seed, target, condition);
    missing := walle.value_of('SELECT count(*) FROM ' || absent, missing);
    CONTINUE WHEN missing = 0;
    columns := walle.column_list(seed.columns);
    -- A partition knows nothing of an identity column that its parent has got since the archive was written.
    SELECT format(
      'INSERT INTO %s (%s%s) OVERRIDING SYSTEM VALUE SELECT %2$s%4$s FROM %5$s', target, columns,
      string_agg(format(', %I', a.attname), ''),
      string_agg(format(', nextval(%L)', pg_get_serial_sequence(policy.parent::text, a.attname)), ''), absent)
    INTO statement FROM pg_attribute a
    WHERE a.attrelid = policy.parent AND a.attidentity <> '' AND NOT a.attisdropped AND a.attname <> ALL (seed.columns);
    PERFORM walle.require_same_count(seed.relation, missing, walle.run_muted(statement, 'INSERT', target));
    restored := restored + missing;
  END LOOP;
END $$;

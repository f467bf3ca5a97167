-- A piece is compared with the source in the catalog. What it lacks is mended, or else named before any copying, or
-- refused. Pieces are all made alike, so one stands for the others.

CREATE OR REPLACE FUNCTION walle.expected_in_pieces() RETURNS walle.exemption[]
LANGUAGE sql IMMUTABLE
RETURN ARRAY[
  ('.*', '(rel|con|stx)name|(rel|con|stx|typ)namespace', 'a piece is named and placed as any new partition'),
  ('.*', '(rel|att|typ)acl', 'grants on a partition serve only queries that name it, and its name goes'),
  ('.*', 'uses|(stx|typ)owner', 'this follows from other properties'),
  ('table', 'columns', 'the order of a partition''s columns shows nowhere'),
  ('column .*', 'attidentity', 'ATTACH passes it down'),
  ('foreign key .*', 'connoinherit', 'it shows only whether the key was made on a plain table'),
  ('(field \d+ of |constraint of )?(primary key index|index .*)', 'existence', 'walle.preview_split names these'),
  ('sequence .*|trigger .* on table .*', '.*', 'the swap hands these to the parent')]::walle.exemption[];

-- Without what walle itself has put on it, and without a foreign key that is the parent's under another name.
CREATE OR REPLACE FUNCTION walle.facts_of_source(source regclass) RETURNS jsonb
LANGUAGE sql STABLE AS $$
  SELECT jsonb_object_agg(f.key, jsonb_strip_nulls(f.value || jsonb_build_object(
           'description', CASE WHEN NOT comment ^@ walle.index_mark()
                               THEN nullif(regexp_replace(comment, '\s?walle of=[^\n]*', ''), '') END)))
  FROM jsonb_each(walle.facts_of(source, ARRAY(
         SELECT t.oid FROM pg_trigger t WHERE t.tgrelid = source AND t.tgname = 'walle_copy'
         UNION ALL
         SELECT k.oid FROM pg_constraint k JOIN pg_constraint above ON above.oid = k.conparentid
         WHERE k.conrelid = source AND k.contype = 'f' AND k.conname <> above.conname))) AS f,
       jsonb_extract_path_text(f.value, 'description') AS comment
$$;

-- What the source has, and the piece will not have even once ATTACH has given it the parent's triggers and
-- constraints. A comment that the parent has too is not lost.
CREATE OR REPLACE FUNCTION walle.losses(parent regclass, original jsonb, piece regclass)
RETURNS TABLE (object text, property text, was jsonb, description text)
LANGUAGE plpgsql AS $$
DECLARE
  above jsonb := walle.facts_of(parent);
  passed_down jsonb := (SELECT coalesce(jsonb_object_agg(f.key, f.value), '{}') FROM jsonb_each(above) AS f
                        WHERE f.key ~ '^(trigger|constraint|check|foreign key|NOT NULL) ');
BEGIN
  RETURN QUERY SELECT d.object, d.property, d.was, d.description
    FROM walle.differences(original, passed_down || walle.facts_of(piece), walle.expected_in_pieces()) AS d
    WHERE CASE d.property WHEN 'description' THEN d.was IS NOT NULL
                                                AND d.was IS DISTINCT FROM above #> ARRAY[d.object, d.property]
                          WHEN 'tgenabled' THEN true
                          ELSE d.was NOT IN ('false', '-1') AND (d.property, d.was) <> ('relreplident', '"d"') END;
END $$;

-- Returns whether there was anything to mend. A comment is about the source, and those of a piece are walle's marks.
CREATE OR REPLACE FUNCTION walle.mend_piece(parent regclass, source regclass, piece regclass) RETURNS boolean
LANGUAGE plpgsql AS $$
DECLARE
  statements text[] := ARRAY(
    SELECT statement
    FROM walle.losses(parent, walle.facts_of_source(source), piece) AS l
    JOIN walle.objects_of(piece) AS o ON o.key = l.object,
         walle.mend_sql(piece, o, l.property, l.was #>> '{}') AS statement
    WHERE l.property <> 'description' AND statement IS NOT NULL);
BEGIN
  PERFORM walle.run_all(statements);
  RETURN statements <> '{}';
END $$;

-- Returns the losses that concern that partition alone. Raises for a security label, and for an object of a kind that
-- is not known to do so.
CREATE OR REPLACE FUNCTION walle.bearable_losses(parent regclass, source regclass, original jsonb, piece regclass)
RETURNS text[]
LANGUAGE plpgsql AS $$
DECLARE
  named text[];
  refused text;
BEGIN
  SELECT coalesce(array_agg(l.description), '{}'),
         string_agg(l.description, '; ') FILTER (
           WHERE l.property IN ('label', 'used by')
              OR l.property = 'existence' AND l.object !~ '^(check|default|NOT NULL|identity|policy|rule|column) ')
  INTO named, refused FROM walle.losses(parent, original, piece) AS l;
  IF refused IS NOT NULL THEN
    RAISE EXCEPTION '% cannot be split: %', source, refused USING ERRCODE = 'WA003',
      HINT = format('Move that to %s, or take it off the partition.', parent);
  END IF;
  RETURN named;
END $$;

-- For the dry run. A split that has got as far as its swap has real pieces to show; otherwise an empty one is made.
CREATE OR REPLACE FUNCTION walle.foreseen_losses(policy walle.policy, source regclass) RETURNS text[]
LANGUAGE plpgsql AS $$
DECLARE
  split walle.split := walle.split_of(policy);
  is_made boolean := split.unindexed = '{}' AND cardinality(split.pieces) > 1
                     AND walle.still_holds(policy, split, source);
  original jsonb := walle.facts_of_source(source);
  sample regclass;
  named text[];
BEGIN
  IF is_made THEN
    PERFORM walle.copy_statistics(source, (split.pieces[1]).relation);
    RETURN walle.bearable_losses(policy.parent, source, original, (split.pieces[1]).relation);
  END IF;
  sample := walle.create_sample(policy, source);
  PERFORM walle.renew_templates(policy);
  PERFORM walle.finish_piece(policy, source, sample), walle.mend_piece(policy.parent, source, sample);
  named := walle.bearable_losses(policy.parent, source, original, sample);
  PERFORM walle.execute(format('DROP TABLE %s', sample));
  RETURN named;
END $$;

-- Before the swap takes its lock. `accepted` is what the user has been told, or NULL to accept all that is bearable.
-- Returns the source's facts, so that under the lock it is enough to see that they are still the same.
CREATE OR REPLACE FUNCTION walle.require_no_new_losses(policy walle.policy, split walle.split, accepted text[])
RETURNS jsonb
LANGUAGE plpgsql AS $$
DECLARE
  source regclass := split.source;
  original jsonb := walle.facts_of_source(source);
  losses text[];
  unforeseen text;
BEGIN
  PERFORM walle.copy_statistics(source, p.relation) FROM unnest(split.pieces) AS p
  WHERE EXISTS (SELECT FROM pg_statistic_ext s WHERE s.stxrelid = source);
  losses := walle.bearable_losses(policy.parent, source, original, (split.pieces[1]).relation);
  unforeseen := (SELECT string_agg(loss, '; ') FROM unnest(losses) AS loss WHERE loss <> ALL (accepted));
  IF unforeseen IS NOT NULL AND (split.pieces[1]).kind <> 'rest' THEN
    RAISE EXCEPTION '% has changed since the split began, and its new partitions would differ: %', source, unforeseen
      USING ERRCODE = 'WA003';
  END IF;
  RETURN original;
END $$;

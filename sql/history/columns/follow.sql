-- Detached and packed tables follow their parent's columns as far as the catalog proves them; see
-- catalog/fields.sql. Only the catalog is changed, and no value is lost: a dropped column's field stays, and a
-- retyped one keeps its type.

CREATE OR REPLACE FUNCTION walle.follow_columns(policy walle.policy, patience walle.patience) RETURNS void
LANGUAGE plpgsql SET lock_timeout = '1s' AS $$
DECLARE
  tables regclass[];
  relation regclass;
  plan record;
BEGIN
  IF walle.is_followed(policy.parent) THEN
    RETURN;
  END IF;
  PERFORM walle.follow_untagged(policy) WHERE NOT walle.has_history(policy);
  tables := walle.history_tables(policy) || walle.store_of(policy);
  tables := ARRAY(SELECT DISTINCT t FROM unnest(tables) AS t WHERE t IS NOT NULL);
  PERFORM walle.take_locks(ARRAY(SELECT ROW(t, 'ACCESS EXCLUSIVE')::walle.lock_request FROM unnest(tables) AS t)
                           || walle.one_lock(policy.parent, 'SHARE UPDATE EXCLUSIVE'), patience);
  FOREACH relation IN ARRAY tables LOOP
    SELECT jsonb_object_agg((s.field).place, s.name) FILTER (WHERE (s.field).name IS NOT NULL) AS own,
           jsonb_object_agg((s.former).place, 'walle_was_' || walle.tag_for(s.name)) FILTER (
             WHERE (s.former).name IS NOT NULL) AS former,
           jsonb_object_agg(s.name, s.value) FILTER (
             WHERE (s.field).name IS NULL AND s.value IS NOT NULL AND NOT s.is_generated) AS added
    INTO plan
    FROM walle.column_sources(policy.parent, relation) AS s;
    PERFORM walle.rename_fields(
      relation, coalesce(plan.own, '{}') || coalesce(plan.former, '{}'), walle.column_list_of(policy.parent));
    PERFORM walle.add_field(relation, name, walle.field_type_sql(policy.parent, name), plan.added ->> name)
    FROM unnest(walle.column_list_of(policy.parent)) AS name WHERE plan.added ? name;
  END LOOP;
  UPDATE walle.managed m
  SET point_columns = nullif(
    ARRAY(SELECT walle.name_now(policy.parent, name) FROM unnest(m.point_columns) AS name), '{}')
  WHERE m.id = policy.id;
  PERFORM walle.tag_only(policy, walle.column_list_of(policy.parent), 1);
END $$;

-- Without tags, a point's column that is gone has been renamed if another has its number. A wrong guess costs only
-- space, as a point is left out of a group only where it equals its x and y.
CREATE OR REPLACE FUNCTION walle.follow_untagged(policy walle.policy) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  names name[] := ARRAY(SELECT CASE WHEN NOT a.attisdropped THEN a.attname END FROM pg_attribute a
                        WHERE a.attrelid = policy.parent AND a.attnum > 0 ORDER BY a.attnum);
BEGIN
  UPDATE walle.managed m
  SET last_columns = names,
      point_columns = ARRAY(SELECT CASE WHEN name = ANY (names) THEN name
                                        ELSE coalesce(names[array_position(m.last_columns, name)], name) END
                            FROM unnest(m.point_columns) AS name)
  WHERE m.id = policy.id AND m.point_columns IS NOT NULL AND m.last_columns IS DISTINCT FROM names;
END $$;

-- `names` has the new names by place. Any other field makes room for those, and for the `reserved` ones. Two fields may
-- trade names, so each takes a passing one first.
CREATE OR REPLACE FUNCTION walle.rename_fields(relation regclass, names jsonb, reserved name[] DEFAULT '{}')
RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  taken name[] := reserved || ARRAY(SELECT n.value::name FROM jsonb_each_text(names) AS n);
BEGIN
  PERFORM walle.run_all(
    ARRAY(
      SELECT format('ALTER TABLE %s RENAME %I TO %I', relation, step.old, step.new)
      FROM walle.fields(relation) AS f,
           coalesce(names ->> f.place::text,
                    CASE WHEN f.name = ANY (taken) OR f.name IS NULL THEN 'walle_unused_' || f.place END) AS new_name,
           unnest(ARRAY[f.name, f.array_name, f.offsets_name],
                  walle.field_columns(new_name, f.place, f.array_name IS NOT NULL)) WITH ORDINALITY AS c (old, new, n),
           concat('walle_passing_', f.place, '_', c.n) AS passing,
           LATERAL (VALUES (1, c.old::text, passing), (2, passing, c.new)) AS step (place, old, new)
      WHERE new_name IS NOT NULL AND c.old <> c.new AND (f.name IS NOT NULL OR c.n = 3) ORDER BY step.place));
END $$;

-- `value` is the SQL for what the rows that are there hold. PostgreSQL keeps it in the catalog.
CREATE OR REPLACE FUNCTION walle.add_field(relation regclass, name name, type text, value text) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  definitions text[] := walle.field_definitions(
    name, (SELECT count(*) + 1 FROM walle.fields(relation))::integer, type, walle.is_packed(relation));
BEGIN
  definitions[1] := format('%s DEFAULT %s', definitions[1], value);
  PERFORM walle.execute(format('ALTER TABLE %s ADD %s', relation, array_to_string(definitions, ', ADD ')));
  PERFORM walle.execute(format('ALTER TABLE %s ALTER %I DROP DEFAULT', relation, name));
END $$;

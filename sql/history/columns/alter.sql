-- Renaming and adding the fields of one detached or packed table.

-- `names` has the new names by place. Any other field makes room for those, and for the `reserved` ones. Two fields may
-- trade names, so each takes a passing one first.
CREATE OR REPLACE FUNCTION walle.renames_sql(relation regclass, names jsonb, reserved name[] DEFAULT '{}')
RETURNS text[]
LANGUAGE plpgsql STABLE AS $$
DECLARE
  taken name[] := reserved || ARRAY(SELECT n.value::name FROM jsonb_each_text(names) AS n);
BEGIN
  RETURN ARRAY(
    SELECT format('ALTER TABLE %s RENAME %I TO %I', relation, step.old, step.new)
    FROM walle.fields(relation) AS f,
         coalesce(names ->> f.place::text,
                  CASE WHEN f.name = ANY (taken) OR f.name IS NULL THEN 'walle_unused_' || f.place END) AS new_name,
         unnest(ARRAY[f.name, f.array_name, f.offsets_name],
                walle.field_columns(new_name, f.place, f.array_name IS NOT NULL)) WITH ORDINALITY AS c (old, new, n),
         concat('walle_passing_', f.place, '_', c.n) AS passing,
         LATERAL (VALUES (1, c.old::text, passing), (2, passing, c.new)) AS step (place, old, new)
    WHERE new_name IS NOT NULL AND c.old <> c.new AND (f.name IS NOT NULL OR c.n = 3) ORDER BY step.place);
END $$;

-- `value` is the SQL for what the rows that are there hold. PostgreSQL keeps it in the catalog. `number` counts the
-- fields that are being added.
CREATE OR REPLACE FUNCTION walle.add_field_sql(
  relation regclass, name name, type text, value text, number bigint DEFAULT 1
) RETURNS text
LANGUAGE plpgsql STABLE AS $$
DECLARE
  definitions text[] := walle.field_definitions(
    name, (SELECT count(*) + number FROM walle.fields(relation))::integer, type, walle.is_packed(relation));
BEGIN
  definitions[1] := format('%s DEFAULT %s', definitions[1], value);
  RETURN format('ALTER TABLE %s ADD %s; ALTER TABLE %1$s ALTER %3$I DROP DEFAULT', relation,
                array_to_string(definitions, ', ADD '), name);
END $$;

CREATE OR REPLACE FUNCTION walle.add_field(relation regclass, name name, type text, value text) RETURNS void
LANGUAGE sql AS $$
  SELECT walle.execute(walle.add_field_sql(relation, name, type, value))
$$;

CREATE OR REPLACE FUNCTION walle.rename_fields(relation regclass, names jsonb) RETURNS void
LANGUAGE sql AS $$
  SELECT walle.run_all(walle.renames_sql(relation, names))
$$;

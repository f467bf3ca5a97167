-- The body of a DO block. A SET LOCAL would last into the migration tool's next statements, so each setting is noted
-- first and put back last. pg_settings lists neither the role nor walle's own.
DECLARE
  callers_settings pg_catalog.jsonb := (
    SELECT pg_catalog.jsonb_object_agg(name, coalesce(pg_catalog.current_setting(name, true), ''))
    FROM (SELECT s.name FROM pg_catalog.pg_settings s WHERE s.context IN ('user', 'superuser')
          UNION SELECT pg_catalog.unnest(ARRAY[{{unlisted_settings}}])) AS settings (name));
  remarks pg_catalog.text[] := '{}';
  remark pg_catalog.text;
BEGIN

{{steps}}

  PERFORM set_config('role', callers_settings ->> 'role', true);
  PERFORM set_config(key, value, true) FROM jsonb_each_text(callers_settings)
  WHERE coalesce(current_setting(key, true), '') <> value;
  FOREACH remark IN ARRAY remarks LOOP
    RAISE WARNING 'walle: %', remark;
  END LOOP;
END

-- The settings that a conversion chooses for its table, unless they are stated. They are no part of the job, as they
-- bear on no step before the swap: stating others for a conversion that has begun builds nothing again.

-- What is stated comes first, then an unfinished conversion, then a dropped table whose settings this one will get.
-- Called by src/adopt.
CREATE OR REPLACE FUNCTION walle.conversion_choices(job walle.conversion, stated jsonb)
RETURNS TABLE (choices jsonb, notes text[])
LANGUAGE plpgsql AS $$
DECLARE
  inherited jsonb := (
    SELECT jsonb_strip_nulls(jsonb_build_object(
      'partition_schema', CASE WHEN p.shared_with_application THEN '' ELSE p.partition_schema END,
      'device_column', CASE WHEN p.device_column = ANY (walle.column_list_of(job.plain)) THEN p.device_column END))
    FROM walle.policy p WHERE p.parent IS NULL AND walle.table_named(p.last_name) = job.plain LIMIT 1);
  given jsonb := coalesce(inherited, '{}') || coalesce(walle.conversion_state(job.plain) -> 'choices', '{}') || stated;
  schema record := walle.choose_partition_schema(job.plain, given ->> 'partition_schema');
  device record := walle.choose_device_column(job, given ->> 'device_column');
BEGIN
  choices := jsonb_strip_nulls(jsonb_build_object('partition_schema', schema.choice, 'device_column', device.choice));
  notes := array_remove(ARRAY[schema.note, device.note], NULL);
  RETURN NEXT;
END $$;

-- A second conversion changes nothing, so it must not seem to have taken flags that differ from what the table has.
-- Called by src/adopt.
CREATE OR REPLACE FUNCTION walle.require_chosen_as(target regclass, stated jsonb) RETURNS void
LANGUAGE sql AS $$
  SELECT walle.require(asked = has, flag, quote_literal(asked),
                       format('%L, since %s is converted already; "walle manage" changes it', has, target))
  FROM walle.policies() AS p JOIN pg_namespace own ON own.oid = walle.schema_of(p.parent),
       walle.key_of(target) AS key, LATERAL (VALUES
    ('--partition-schema', CASE stated ->> 'partition_schema' WHEN '' THEN own.nspname::text
                                                              ELSE stated ->> 'partition_schema' END,
     coalesce(p.partition_schema, own.nspname)::text),
    ('--device-column',
     CASE WHEN stated ->> 'device_column' <> ''
            THEN walle.checked_device_column(target, key.column_name, stated ->> 'device_column')::text
          ELSE stated ->> 'device_column' END,
     coalesce(p.device_column, '')::text)) AS f (flag, asked, has)
  WHERE p.parent = target AND asked IS NOT NULL
$$;

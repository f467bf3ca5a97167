-- A device is compared as its live rows are: by the column's type, operator and collation, whatever a field has.

CREATE OR REPLACE FUNCTION walle.require_device(policy walle.policy, device text) RETURNS void
LANGUAGE plpgsql STABLE AS $$
BEGIN
  PERFORM walle.require(device IS NOT NULL, 'imei', NULL, 'a device');
  IF walle.column_type(policy.parent, policy.device_column) IS NULL THEN
    RAISE EXCEPTION '% has no device column', policy.parent
      USING ERRCODE = 'WA003',
        HINT = format('SELECT * FROM walle_configure(device_column => ''<column>'', parent => %L);', policy.parent);
  END IF;
END $$;

-- Any whole number can be compared with a smaller one.
CREATE OR REPLACE FUNCTION walle.device_type(policy walle.policy) RETURNS text
LANGUAGE plpgsql STABLE AS $$
DECLARE
  type regtype := walle.base_type(walle.column_type(policy.parent, policy.device_column));
BEGIN
  RETURN CASE WHEN type = ANY ('{int2,int4}'::regtype[]) THEN 'bigint' ELSE format_type(type, -1) END;
END $$;

-- `value` and `device` are SQL, the latter for a text. NULL if either is.
CREATE OR REPLACE FUNCTION walle.device_equals_sql(policy walle.policy, value text, device text) RETURNS text
LANGUAGE plpgsql STABLE STRICT AS $$
DECLARE
  target pg_attribute := walle.attribute(policy.parent, policy.device_column);
  type text := walle.device_type(policy);
BEGIN
  IF walle.base_type(target.atttypid) <> target.atttypid THEN -- an enum's operator takes no domain
    value := format('(%s)::%s', value, format_type(walle.base_type(target.atttypid), -1));
  END IF;
  RETURN format('%s OPERATOR(%s.=) (%s)::%s%s', value,
                coalesce((SELECT min(o.oprnamespace)::regnamespace
                          FROM pg_operator o JOIN pg_type t ON t.oid = o.oprleft
                          WHERE o.oprname = '=' AND t.oid = type::regtype AND o.oprright = t.oid
                            AND o.oprnamespace = t.typnamespace),
                         'pg_catalog'),
                device, type, walle.collate_sql(target));
END $$;

CREATE OR REPLACE FUNCTION walle.is_device_sql(policy walle.policy, value text, device text) RETURNS text
LANGUAGE sql STABLE
RETURN walle.device_equals_sql(policy, value, quote_literal(device));

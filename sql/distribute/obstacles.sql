-- What keeps a table from being distributed, each with the way out.

-- Its copies, triggers and loose indexes would be of tables whose rows have left for the shards.
CREATE OR REPLACE FUNCTION walle.require_no_operation(parent regclass) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  unfinished record;
BEGIN
  SELECT * INTO unfinished FROM walle.operation_rows() AS o WHERE o.parent = require_no_operation.parent;
  IF FOUND THEN
    RAISE EXCEPTION '% was not distributed, because "walle %" has not finished', parent, unfinished.operation
      USING ERRCODE = 'WA003',
        HINT = concat('Go on with: ', unfinished.resume_command, '; or undo it with: ' || unfinished.abort_command);
  END IF;
END $$;

-- An index that comes from a template is named by that, or the next day would get it again.
CREATE OR REPLACE FUNCTION walle.unique_obstacles_to_distribution(policy walle.policy, tables regclass[])
RETURNS SETOF walle.obstacle
LANGUAGE sql STABLE AS $$
  SELECT DISTINCT
    format('unique index %s, which lacks %I', coalesce('template ' || t.suffix, i.indexrelid::regclass::text),
           policy.device_column),
    CASE WHEN t.suffix IS NOT NULL
           THEN format('%s and then %s;', walle.call_hint(policy, 'walle_remove_index', quote_literal(t.suffix)),
                       walle.command_line(ARRAY['reindex', '--table', policy.parent::text]))
         WHEN k.oid IS NOT NULL THEN format('ALTER TABLE %s DROP CONSTRAINT %I;', relation, k.conname)
         ELSE format('DROP INDEX %s;', i.indexrelid::regclass) END
  FROM unnest(tables) AS relation
  CROSS JOIN walle.unique_indexes_without(relation, policy.device_column) AS i
  LEFT JOIN walle.templates(policy) AS t ON obj_description(i.indexrelid, 'pg_class') = walle.index_mark(t)
  LEFT JOIN pg_constraint k ON k.conrelid = relation AND k.conindid = i.indexrelid AND k.contype IN ('p', 'u')
  WHERE NOT (i.indisprimary AND relation = policy.parent)
    AND NOT EXISTS (SELECT FROM pg_inherits WHERE inhrelid = i.indexrelid)
$$;

CREATE OR REPLACE FUNCTION walle.obstacles_to_distribution(policy walle.policy, tables regclass[])
RETURNS SETOF walle.obstacle
LANGUAGE sql STABLE AS $$
  SELECT * FROM walle.unique_obstacles_to_distribution(policy, tables)
  UNION ALL
  SELECT format('foreign key %I on %s', k.conname, k.conrelid::regclass),
         format('ALTER TABLE %s DROP CONSTRAINT %I;', k.conrelid::regclass, k.conname)
  FROM walle.incoming_foreign_keys(policy.parent) AS k
  UNION ALL
  SELECT format('foreign key %I, which can be added again once %s is a reference table', k.conname,
                k.confrelid::regclass),
         format('ALTER TABLE %s DROP CONSTRAINT %I;', k.conrelid::regclass, k.conname)
  FROM pg_constraint k WHERE k.conrelid = ANY (tables) AND k.contype = 'f' AND k.conparentid = 0
    AND k.confrelid <> policy.parent
  UNION ALL
  SELECT 'the setting partition_schema', walle.call_hint(policy, 'walle_configure', 'partition_schema => ''''')
  WHERE policy.partition_schema IS NOT NULL
  UNION ALL
  SELECT 'retention mode pack', walle.call_hint(policy, 'walle_set_retention', policy.keep_days || ', ''detach''')
  WHERE walle.packs_expired_days(policy)
  UNION ALL
  SELECT format('summary %I', s.name), walle.call_hint(policy, 'walle_remove_summary', quote_literal(s.name))
  FROM walle.summaries_of(policy) AS s
  UNION ALL
  SELECT format('trigger %I', t.tgname), format('DROP TRIGGER %I ON %s;', t.tgname, t.tgrelid::regclass)
  FROM pg_trigger t WHERE t.tgrelid = ANY (tables) AND NOT t.tgisinternal AND t.tgparentid = 0
    AND t.oid NOT IN (SELECT guard.oid FROM walle.ctid_guard_of(policy.parent) AS guard)
$$;

CREATE OR REPLACE FUNCTION walle.require_distributable(policy walle.policy) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  tables regclass[] := policy.parent || ARRAY(SELECT p.relation FROM walle.partitions(policy) AS p);
  descriptions text;
  remedies text;
BEGIN
  SELECT string_agg(o.description, '; '), string_agg(o.remedy, ' ') INTO descriptions, remedies
  FROM walle.obstacles_to_distribution(policy, tables) AS o;
  IF descriptions IS NOT NULL THEN
    RAISE EXCEPTION '% was not distributed, because Citus cannot keep: %', policy.parent, descriptions
      USING ERRCODE = 'WA003', HINT = 'This would clear the way: ' || remedies;
  END IF;
END $$;

-- Citus also lists a table that it keeps on the coordinator, and would replace that table in order to shard it.
CREATE OR REPLACE FUNCTION walle.require_shard_key(policy walle.policy) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  device pg_attribute := walle.attribute(policy.parent, policy.device_column);
BEGIN
  IF walle.is_distributed(policy.parent) THEN
    RAISE EXCEPTION '% was not distributed, because Citus has it as a local or a reference table', policy.parent
      USING ERRCODE = 'WA003', HINT = format('First: SELECT undistribute_table(%L);', policy.parent);
  END IF;
  PERFORM walle.require(device.attgenerated = '', 'device_column', device.attname,
                        'a column that is not generated, for Citus to shard by');
  IF NOT device.attnotnull AND walle.has_rows(policy.parent, format('%I IS NULL', device.attname)) THEN
    RAISE EXCEPTION '% was not distributed, because % is NULL in some rows', policy.parent, quote_ident(device.attname)
      USING ERRCODE = 'WA003', HINT = 'Give those rows a device, or delete them. Citus refuses new ones too.';
  END IF;
END $$;

-- What a conversion remembers for the way back, and what the plain table is therefore to have now. Whatever the parent
-- or its partitions can hold is left to them, where it follows every migration. The rest is a row of walle.origin.

-- The part of that row that only the plain table can tell, read before the swap changes it.
CREATE OR REPLACE FUNCTION walle.origin_of_plain(job walle.conversion) RETURNS jsonb
LANGUAGE sql STABLE AS $$
  SELECT jsonb_build_object(
    'was_key_nullable', NOT key.attnotnull,
    'is_key_widened', narrow.indexrelid IS NOT NULL,
    'included_at', array_position((narrow.indkey::smallint[])[narrow.indnkeyatts:], key.attnum),
    'was_unlogged', c.relpersistence = 'u',
    'unlogged_sequences', ARRAY(SELECT own.relname FROM walle.sequences_of(job.plain) AS s
                                JOIN pg_class own ON own.oid = s.sequence WHERE own.relpersistence = 'u'),
    'access_method', m.amname,
    'clustered_index', (SELECT walle.name_of(i.indexrelid) FROM pg_index i
                        WHERE i.indrelid = job.plain AND i.indisclustered))
  FROM pg_class c JOIN pg_am m ON m.oid = c.relam CROSS JOIN walle.attribute(job.plain, job.key) AS key
  LEFT JOIN walle.narrow_key(job) AS narrow ON true
  WHERE c.oid = job.plain
$$;

CREATE OR REPLACE FUNCTION walle.primary_index(relation regclass) RETURNS pg_index
LANGUAGE sql STABLE AS $$
  SELECT i FROM pg_index i WHERE i.indrelid = relation AND i.indisprimary
$$;

-- Differs once the table has been restored from a dump, which numbers its columns anew.
CREATE OR REPLACE FUNCTION walle.numbering_of(parent regclass) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT concat_ws('/', here.place, parent::oid) FROM walle.here
$$;

-- `of_plain` is what walle.origin_of_plain gave. The parent is new, so a column's number is its place in `columns`.
CREATE OR REPLACE FUNCTION walle.remember_origin(policy walle.policy, old regclass, of_plain jsonb) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  origin walle.origin := jsonb_populate_record(NULL::walle.origin, of_plain);
  wide pg_index := walle.primary_index(policy.parent);
BEGIN
  origin.table_id := policy.id;
  origin.columns := walle.column_list_of(policy.parent);
  origin.primary_key := (wide.indkey::smallint[])[0:];
  origin.primary_key_length := wide.indnkeyatts;
  origin.numbered_in := walle.numbering_of(policy.parent);
  DELETE FROM walle.origin o WHERE o.table_id = policy.id;
  INSERT INTO walle.origin SELECT origin.*;
  PERFORM walle.lift_statistics(policy.parent, old);
  -- No partition gets this option, and it is the one that counts on a parent.
  PERFORM walle.execute(format('ALTER TABLE ONLY %s ALTER %I SET (%s); ALTER TABLE %s ALTER %2$I RESET (%5$s)',
                               policy.parent, a.attname, option, old, split_part(option, '=', 1)))
  FROM pg_attribute a, unnest(a.attoptions) AS option
  WHERE a.attrelid = old AND NOT a.attisdropped AND option ^@ 'n_distinct_inherited=';
END $$;

-- The row outlasts walle_unmanage and an uninstall, in the table's note. A mark takes no spaces.
CREATE OR REPLACE FUNCTION walle.leave_origin_in_note(policy walle.policy) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.add_to_note(policy, jsonb_build_object('origin', encode(convert_to(to_jsonb(o)::text, 'UTF8'), 'hex')))
  FROM walle.origin o WHERE o.table_id = policy.id;
END $$;

CREATE OR REPLACE FUNCTION walle.take_origin_from_note(policy walle.policy) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  noted jsonb := convert_from(decode(walle.take_from_note(policy, 'origin') ->> 'origin', 'hex'), 'UTF8')::jsonb;
BEGIN
  INSERT INTO walle.origin
  SELECT * FROM jsonb_populate_record(NULL::walle.origin, noted || jsonb_build_object('table_id', policy.id))
  WHERE noted IS NOT NULL ON CONFLICT DO NOTHING;
END $$;

-- All NULL for a table that was never plain, or that an earlier release converted.
CREATE OR REPLACE FUNCTION walle.origin_of(parent regclass) RETURNS walle.origin
LANGUAGE sql STABLE AS $$
  SELECT o FROM walle.origin o JOIN walle.policy p ON p.id = o.table_id WHERE p.parent = origin_of.parent
$$;

-- Whether the column now called `present` is the one that stood at `place` among the columns `were`. Under another
-- name, it must still stand between the same neighbours, since a column that is added comes last.
CREATE OR REPLACE FUNCTION walle.is_column_by_names(were name[], place integer, are name[], present name)
RETURNS boolean
LANGUAGE sql IMMUTABLE AS $$
  SELECT present = were[place] OR were[place] <> ALL (are) AND present <> ALL (were) AND NOT EXISTS (
    SELECT FROM unnest(are) AS other
    WHERE (array_position(were, other) < place) <> (array_position(are, other) < array_position(are, present)))
$$;

-- Whether the primary key is still the one that the conversion widened, and not one that a migration has made since.
CREATE OR REPLACE FUNCTION walle.has_widened_key(parent regclass) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
DECLARE
  origin walle.origin := walle.origin_of(parent);
  wide pg_index := walle.primary_index(parent);
  numbers smallint[] := (wide.indkey::smallint[])[0:];
BEGIN
  IF (origin.is_key_widened AND wide.indnkeyatts = origin.primary_key_length
      AND wide.indnatts = cardinality(origin.primary_key)
      AND (walle.key_columns_of(wide))[wide.indnkeyatts] = (walle.key_of(parent)).column_name) IS NOT TRUE THEN
    RETURN false;
  ELSIF origin.numbered_in = walle.numbering_of(parent) THEN
    RETURN numbers = origin.primary_key;
  END IF;
  RETURN (SELECT bool_and(walle.is_column_by_names(origin.columns, k.place, walle.column_list_of(parent), k.present))
          FROM unnest(origin.primary_key, walle.column_names(parent, numbers)) AS k (place, present));
END $$;

-- `storage` is what follows the columns in CREATE INDEX. `is_narrowed` says that the key loses the key column, so that
-- the table's rows may break it.
CREATE TYPE walle.plain_key AS (
  name name, columns name[], included name[], is_deferrable boolean, is_deferred boolean, storage text,
  is_narrowed boolean);

-- The primary key that the table is to have once it is plain. All NULL for none.
CREATE OR REPLACE FUNCTION walle.plain_key_of(parent regclass) RETURNS walle.plain_key
LANGUAGE plpgsql STABLE AS $$
DECLARE
  wide pg_index := walle.primary_index(parent);
  included_at integer := (walle.origin_of(parent)).included_at;
  key walle.plain_key;
BEGIN
  SELECT k.conname, walle.key_columns_of(wide),
         walle.column_names(parent, (wide.indkey::smallint[])[wide.indnkeyatts:]), k.condeferrable, k.condeferred,
         walle.index_storage_sql(wide.indexrelid), walle.has_widened_key(parent)
  INTO key FROM pg_constraint k WHERE k.conrelid = parent AND k.contype = 'p';
  IF key.is_narrowed AND included_at IS NOT NULL THEN
    key.included := key.included[:included_at - 1] || key.columns[wide.indnkeyatts] || key.included[included_at:];
  END IF;
  IF key.is_narrowed THEN
    key.columns := trim_array(key.columns, 1);
  END IF;
  RETURN key;
END $$;

-- Whether the key column may be null again, in a plain table whose primary key has these columns.
CREATE OR REPLACE FUNCTION walle.may_key_be_null(parent regclass, primary_key name[]) RETURNS boolean
LANGUAGE sql STABLE AS $$
  SELECT (walle.origin_of(parent)).was_key_nullable IS TRUE
     AND (walle.key_of(parent)).column_name <> ALL (coalesce(primary_key, '{}'))
$$;

-- The partition whose settings the next one would get.
CREATE OR REPLACE FUNCTION walle.model_partition(parent regclass) RETURNS regclass
LANGUAGE sql STABLE AS $$
  SELECT coalesce(walle.latest_of_newest(parent),
                  (SELECT max(i.inhrelid)::regclass FROM pg_inherits i WHERE i.inhparent = parent))
$$;

CREATE OR REPLACE FUNCTION walle.signature_of_index(index pg_index) RETURNS text
LANGUAGE sql STABLE
RETURN walle.index_signature(walle.index_definition((index).indexrelid), (index).indisunique);

-- The plain table's index that stands for the one on which the `model` partition is clustered. The remembered name
-- counts where the model cannot tell: partitions get the mark by definition, which two indexes may share, and lose it
-- by a change of type.
CREATE OR REPLACE FUNCTION walle.index_to_cluster_on(parent regclass, model regclass, plain regclass) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT name
  FROM walle.origin_of(parent) AS origin, pg_index own, walle.name_of(own.indexrelid) AS name,
       walle.signature_of_index(CASE WHEN own.indisprimary THEN walle.primary_index(model) ELSE own END) AS signature
  WHERE own.indrelid = plain
    AND coalesce(signature = (SELECT walle.signature_of_index(i) FROM pg_index i
                              WHERE i.indrelid = model AND i.indisclustered),
                 name = origin.clustered_index)
  ORDER BY name = origin.clustered_index DESC, own.indexrelid LIMIT 1
$$;

-- Gives the plain table what a parent cannot hold and its partitions do: storage parameters, the settings of
-- statistics and CLUSTER ON. Its indexes must be there. The parent's n_distinct is left out, as it holds walle's tags.
CREATE OR REPLACE FUNCTION walle.tune_plain(policy walle.policy, plain regclass) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  model regclass := walle.model_partition(policy.parent);
BEGIN
  PERFORM walle.set_storage_parameters(plain, coalesce(policy.storage_parameters, walle.storage_parameters_sql(model)));
  PERFORM walle.execute(format('ALTER TABLE %s %s', plain, change))
  FROM walle.column_statistics_sql(policy.parent, model) AS change;
  PERFORM walle.execute(format('ALTER TABLE %s ALTER %I SET (%s)', plain, a.attname, option))
  FROM pg_attribute a, unnest(a.attoptions) AS option
  WHERE a.attrelid = policy.parent AND NOT a.attisdropped AND option ^@ 'n_distinct_inherited=';
  PERFORM walle.tune_indexes_like(model, plain);
  PERFORM walle.execute(format('ALTER TABLE %s CLUSTER ON %I', plain, name))
  FROM walle.index_to_cluster_on(policy.parent, model, plain) AS name WHERE name IS NOT NULL;
END $$;

-- Makes those of the plain table's sequences unlogged again that were, once it owns them.
CREATE OR REPLACE FUNCTION walle.unlog_sequences(origin walle.origin, plain regclass) RETURNS void
LANGUAGE sql AS $$
  SELECT walle.run_all(ARRAY(
    SELECT format('ALTER SEQUENCE %s SET UNLOGGED', s.sequence) FROM walle.sequences_of(plain) AS s
    WHERE walle.name_of(s.sequence) = ANY (origin.unlogged_sequences)))
$$;

-- What a copy remembers between its steps, and how that is checked against the catalog. steps.sql says how it works.

-- A table that takes the rows whose keys are in `span`. A span without bounds takes NULL too.
CREATE TYPE walle.copy_target AS (relation oid, span int8multirange);

-- A table whose rows are copied. It had `pages` when its trigger was made, so every row beyond them is logged. `copied`
-- and `checked` count pages, and `checked` is NULL once all are. The log and the copies know it by its `number`.
CREATE TYPE walle.copy_source AS (
  relation oid, number smallint, stamp text, pages bigint, copied bigint, checked bigint
);

CREATE TYPE walle.copy AS (
  stamp       text,
  only_source oid,                 -- NULL for all of the table's rows, wherever they are
  targets     walle.copy_target[],
  unindexed   oid[],               -- the targets whose places have no index yet
  sources     walle.copy_source[],
  last_number smallint,
  stale       smallint[],          -- the numbers of former sources, whose copies are still to be deleted
  setbacks    integer,             -- how often the last changes took too long under the lock
  rounds_left integer              -- while there are any, and a mirror, the swap insists on an empty log
);

-- The name of the log, and of the column that has the place of each copy's original.
CREATE OR REPLACE FUNCTION walle.copy_name(policy walle.policy) RETURNS name
LANGUAGE sql IMMUTABLE
RETURN 'walle_copy_' || replace((policy).id::text, '-', '');

-- The name of the column that has the number of the original's source.
CREATE OR REPLACE FUNCTION walle.source_column(policy walle.policy) RETURNS name
LANGUAGE sql IMMUTABLE
RETURN walle.copy_name(policy)::text || '_of';

CREATE OR REPLACE FUNCTION walle.change_log(policy walle.policy) RETURNS regclass
LANGUAGE sql STABLE
RETURN to_regclass('walle.' || walle.copy_name(policy)::text);

-- 'split' or 'revert', or NULL if no copy is under way.
CREATE OR REPLACE FUNCTION walle.copy_kind(policy walle.policy) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT o.kind FROM walle.operation o WHERE o.table_id = policy.id AND o.copy IS NOT NULL
$$;

-- A table has one log, so it can have only one copy.
CREATE OR REPLACE FUNCTION walle.require_no_other_copy(policy walle.policy, kind text) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  other text := walle.copy_kind(policy);
BEGIN
  IF other <> kind THEN
    RAISE EXCEPTION 'a % of % has not finished', other, policy.parent USING ERRCODE = 'WA003',
      HINT = format('Go on with walle %s --table %s, or undo it with --abort.', other,
                    walle.shell_word(policy.parent::text));
  END IF;
END $$;

CREATE OR REPLACE FUNCTION walle.copy_of(policy walle.policy) RETURNS walle.copy
LANGUAGE sql STABLE AS $$
  SELECT jsonb_populate_record(NULL::walle.copy, (
    SELECT o.copy FROM walle.operation o WHERE o.table_id = policy.id AND o.copy IS NOT NULL))
$$;

CREATE OR REPLACE FUNCTION walle.save_copy(policy walle.policy, copy walle.copy) RETURNS void
LANGUAGE sql AS $$
  UPDATE walle.operation o SET copy = saved
  FROM to_jsonb(save_copy.copy) AS saved WHERE o.table_id = policy.id AND o.copy <> saved
$$;

-- Changes if the object ids have lost their meaning, if the targets no longer fit, or if one may have lost its rows.
CREATE OR REPLACE FUNCTION walle.copy_stamp(policy walle.policy, targets walle.copy_target[]) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT md5(concat_ws(' ', walle.place(), walle.shape_of(policy.parent),
                       pg_relation_filenode(walle.change_log(policy)),
                       ARRAY(SELECT pg_relation_filenode(t.relation) FROM unnest(targets) AS t)))
$$;

-- If not, the copy must be aborted and begun again.
CREATE OR REPLACE FUNCTION walle.copy_holds(policy walle.policy) RETURNS boolean
LANGUAGE sql STABLE AS $$
  SELECT (copy.stamp = walle.copy_stamp(policy, copy.targets)) IS TRUE FROM walle.copy_of(policy) AS copy
$$;

-- Keeps the table's columns still until the commit, and returns its copy.
CREATE OR REPLACE FUNCTION walle.hold_copy(policy walle.policy) RETURNS walle.copy
LANGUAGE plpgsql SET lock_timeout = '300ms' AS $$
BEGIN
  EXECUTE format('LOCK TABLE ONLY %s IN ACCESS SHARE MODE', policy.parent);
  IF NOT walle.copy_holds(policy) THEN
    RAISE EXCEPTION 'gave way, as % has just been altered', policy.parent USING ERRCODE = 'lock_not_available';
  END IF;
  RETURN walle.copy_of(policy);
END $$;

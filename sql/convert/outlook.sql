-- What "walle convert --retention --split" checks before it changes anything. While the table is plain, the retention
-- and the split are tried on the rehearsal's converted copy, and the split counts and weighs the rows of the real one.

-- A conversion may be repeated at any time, so it never makes rows leave that someone has since decided to keep.
CREATE OR REPLACE FUNCTION walle.require_keeping_no_more(policy walle.policy, keep_days integer) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  IF policy.keep_days > keep_days OR policy.keep_days IS NULL AND policy.is_retention_set_in_sql THEN
    RAISE EXCEPTION '--retention is %, but % is set to keep %, and a conversion never shortens a retention',
      keep_days, policy.parent, coalesce(policy.keep_days || ' days', 'every day') USING ERRCODE = 'WA003',
      HINT = format('Leave out --retention. For a converted table, this shortens it: walle retention %s --table %s',
                    keep_days, walle.shell_word(policy.parent::text));
  END IF;
END $$;

-- Returns what the next run would expire. Without `keep_days`, or with those that it has, the table is not claimed.
-- Called by src/adopt.
CREATE OR REPLACE FUNCTION walle.set_asked_retention(parent regclass, keep_days integer) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
DECLARE
  policy walle.policy := walle.policy_of(parent);
BEGIN
  PERFORM walle.require_may_change(parent), walle.begin_work(parent);
  PERFORM walle.require_keeping_no_more(policy, keep_days) WHERE keep_days IS NOT NULL;
  IF keep_days IS NOT NULL AND keep_days IS DISTINCT FROM policy.keep_days THEN
    RETURN QUERY SELECT * FROM walle.set_retention(keep_days, NULL, parent);
  ELSIF policy.keep_days IS NOT NULL THEN
    RETURN QUERY SELECT * FROM unnest(walle.preview_expiry(policy));
  END IF;
END $$;

-- The table will get the settings of a dropped one whose name it has, which its copy does not.
CREATE OR REPLACE FUNCTION walle.inherit_retention(plain regclass, copy regclass) RETURNS void
LANGUAGE sql AS $$
  SELECT walle.save_settings(walle.policy_of(copy), jsonb_build_object(
    'keep_days', p.keep_days, 'retention_mode', p.retention_mode))
  FROM walle.policy p
  WHERE p.parent IS NULL AND walle.table_named(p.last_name) = plain AND p.keep_days IS NOT NULL
    AND (walle.policy_of(copy)).keep_days IS NULL
$$;

-- The wider key has up to 12 bytes more for each row than the old one, which stays until the swap.
CREATE OR REPLACE FUNCTION walle.room_to_convert(job walle.conversion) RETURNS bigint
LANGUAGE sql AS $$
  SELECT coalesce(sum(pg_relation_size(narrow.indexrelid) * (1 + walle.keeps_key_locally(job)::integer)
                      + 12 * coalesce(walle.estimated_rows(job.plain), 0)), 0)::bigint
  FROM walle.narrow_key(job) AS narrow
$$;

-- Makes the converted copy, `trial`, ready to stand in for the table. `source` is its partition for the old rows.
-- Called by src/adopt.
CREATE OR REPLACE FUNCTION walle.prepare_outlook(
  job walle.conversion, trial walle.conversion, OUT plain text, OUT copy text, OUT source text, OUT index_bytes bigint
)
LANGUAGE sql AS $$
  SELECT walle.inherit_retention(job.plain, trial.plain);
  SELECT job.plain::text, trial.plain::text,
         (SELECT p.relation::text FROM walle.partitions(walle.policy_of(trial.plain)) AS p
          WHERE p.kind = 'range' ORDER BY p.bounds LIMIT 1),
         walle.room_to_convert(job);
$$;

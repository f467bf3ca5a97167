-- SQL cannot see the free space, so the user states a budget. It only ever gives advice.

-- A bare number is bytes, but a short one has surely lost its unit.
CREATE OR REPLACE FUNCTION walle.require_budget(budget text) RETURNS void
LANGUAGE sql AS $$
  SELECT walle.require(
    CASE WHEN budget ~* '^([0-9]{1,6}(\.[0-9]+)? *TB|[0-9]{1,9}(\.[0-9]+)? *[MG]B|[0-9]{1,15}(\.[0-9]+)? *(kB|bytes))$'
           OR budget ~ '^[0-9]{5,18}$' THEN pg_size_bytes(budget) > 0 END,
    'disk_budget', quote_literal(budget), 'a size in kB, MB, GB or TB, such as ''500 GB'', or empty for none')
$$;

CREATE OR REPLACE FUNCTION walle.check_budget(policy walle.policy, existing walle.partition[]) RETURNS walle.finding
LANGUAGE plpgsql AS $$
DECLARE
  budget bigint := pg_size_bytes(policy.disk_budget);
  uses walle.disk_use[] := walle.disk_uses(policy, existing);
  split walle.disk_use[] := walle.as_if_split(policy, uses);
  outlook walle.disk_outlook := ROW(uses, walle.daily_bytes(policy, existing, split), walle.packed_share(policy, uses));
  size numeric := (SELECT round(sum(u.bytes)) FROM unnest(uses) AS u HAVING every(u.bytes IS NOT NULL));
  share numeric := round(size / budget, 4);
  passes integer := (SELECT min(f.day) FROM walle.forecast(policy, outlook, 14) AS f WHERE f.bytes > budget);
  unsampled regclass := (SELECT u.relation FROM unnest(split) AS u WHERE u.kind = 'wide' AND u.bytes > budget / 100
                         ORDER BY u.bytes DESC LIMIT 1);
  state text := format('the table and its history take %s of the disk budget of %s', pg_size_pretty(size),
                       policy.disk_budget);
BEGIN
  IF size IS NULL THEN
    RETURN walle.finding_of('warn', 'the size is not known, so the disk budget cannot be checked', 'walle status');
  ELSIF outlook.daily IS NULL AND unsampled IS NOT NULL THEN
    RETURN walle.finding_of(
      CASE WHEN size > budget THEN 'fail' ELSE 'warn' END,
      format('%s; its growth is not known until %s is analyzed', state, unsampled),
      concat_ws(' ', format('ANALYZE %s;', unsampled), walle.split_advice(policy, uses)), share);
  ELSIF size <= budget AND passes IS NULL THEN
    RETURN walle.finding_of('ok', state || CASE WHEN outlook.daily IS NULL THEN '; its growth is not known yet'
                                                ELSE ', and will not pass it within 14 days' END, NULL, share);
  END IF;
  outlook.uses := split;
  RETURN walle.finding_of(
    CASE WHEN size > budget THEN 'fail' ELSE 'warn' END,
    state || CASE WHEN size > budget THEN ', and have passed it'
                  ELSE format(', and at %s a day will pass it on %s', pg_size_pretty(round(outlook.daily)),
                              walle.iso(walle.today(policy) + passes)) END,
    concat_ws(' ', walle.retention_advice(policy, outlook, budget), walle.detached_advice(uses),
              walle.store_advice(policy), walle.split_advice(policy, uses)),
    share);
END $$;

-- A table that packs already keeps its live days, if they leave room for packed ones.
CREATE OR REPLACE FUNCTION walle.retention_advice(policy walle.policy, outlook walle.disk_outlook, budget bigint)
RETURNS text
LANGUAGE plpgsql AS $$
DECLARE
  plain integer := walle.longest_fit(policy, outlook, budget);
  live integer := CASE WHEN walle.packs_expired_days(policy) AND policy.keep_days < plain THEN policy.keep_days
                       ELSE least(7, coalesce(plain, 0) / 2) END;
  obstacle text := walle.obstacle_to_packing(policy.parent);
  packed integer := CASE WHEN obstacle IS NULL THEN walle.longest_fit(policy, outlook, budget, live) END;
  caveat text := CASE WHEN walle.measured_packed_share(policy) IS NULL
                        THEN ' (a cautious estimate, until a day is packed)' ELSE '' END;
  raise_it text := 'Add disk, and raise the budget: '
    || walle.call_hint(policy, 'walle_configure', 'disk_budget => ''<size>''');
BEGIN
  IF outlook.daily IS NULL THEN
    RETURN 'Which retention fits is not known until the table has a whole day. ' || raise_it;
  ELSIF plain IS NULL AND packed IS NULL THEN
    RETURN concat('No retention fits', CASE WHEN policy.width > '1 day' THEN ' at this width' END, '. ', raise_it);
  END IF;
  RETURN concat_ws(' ',
    CASE WHEN plain IS NULL THEN 'Without packing, no retention fits.'
         ELSE format('Without packing, %s days fit: %s', plain,
                     walle.retention_calls(policy, plain, 'drop', plain)) END,
    CASE WHEN obstacle IS NOT NULL THEN format('It cannot be packed: %s.', obstacle)
         WHEN (packed > coalesce(plain, -1)) IS NOT TRUE THEN 'Packing would keep no more' || caveat || '.'
         ELSE format('With packing, %s days fit%s: %s', packed, caveat,
                     walle.retention_calls(policy, live, 'pack', packed)) END);
END $$;

-- Days that are packed already have a retention of their own, in any mode.
CREATE OR REPLACE FUNCTION walle.retention_calls(policy walle.policy, live_days integer, mode text, all_days integer)
RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT concat_ws(' ', walle.call_hint(policy, 'walle_set_retention', format('%s, %L', live_days, mode)),
    CASE WHEN mode = 'pack' OR EXISTS (SELECT FROM walle.part t WHERE t.table_id = policy.id AND t.kind = 'packed')
           THEN walle.call_hint(policy, 'walle_set_packed_retention', all_days::text) END)
$$;

CREATE OR REPLACE FUNCTION walle.detached_advice(uses walle.disk_use[]) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT 'Detached tables take ' || pg_size_pretty(sum(u.bytes))
         || ', and mode drop leaves them; "walle archive --detached" moves them to files.'
  FROM unnest(uses) AS u WHERE u.kind = 'detached'
$$;

CREATE OR REPLACE FUNCTION walle.store_advice(policy walle.policy) RETURNS text
LANGUAGE sql STABLE
RETURN 'Packed days that a run has dropped give their room back only with "VACUUM FULL '
       || walle.store_of(policy)::text || '".';

-- The retention comes first, so that the split need not copy what would be dropped.
CREATE OR REPLACE FUNCTION walle.split_advice(policy walle.policy, uses walle.disk_use[]) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT format('Retention frees nothing of %s (%s) until all of it has expired, so then run: walle split%s',
                walle.name_of(u.relation), pg_size_pretty(u.bytes),
                CASE WHEN NOT policy.is_installed THEN ' --table ' || walle.shell_word(policy.parent::text) END)
  FROM unnest(uses) AS u WHERE u.kind = 'wide' ORDER BY u.bytes DESC LIMIT 1
$$;

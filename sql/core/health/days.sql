-- One day short of the policy is normal from midnight until the next run, and half of it on a busy table.
CREATE OR REPLACE FUNCTION walle.check_headroom(policy walle.policy, existing walle.partition[]) RETURNS walle.finding
LANGUAGE plpgsql AS $$
DECLARE
  today date := walle.today(policy);
  ends bigint := lower(walle.uncovered(existing, int8range(walle.now_ms(policy), NULL)));
  days integer := walle.days_ready(policy, existing);
  fix text := walle.call_hint(policy, 'walle_ensure_partitions');
BEGIN
  IF walle.key_ends_on(walle.key_of(policy.parent)) < today + 183 THEN
    RETURN walle.finding_of('fail', 'the key is an integer of seconds, and runs out on 2038-01-19',
                            'Move the rows to a table with a bigint key, and manage that.', days);
  ELSIF policy.plausible_until < today + policy.days_ahead + 30 THEN
    RETURN walle.finding_of('fail', format('no day can be made from %s on', walle.iso(policy.plausible_until)),
                            walle.call_hint(policy, 'walle_configure',
                                            format('plausible_until => %L', walle.iso(today + 2 * walle.max_days()))),
                            days);
  ELSIF days < 0 THEN
    RETURN walle.finding_of('fail',
                            CASE WHEN policy.catch_all THEN 'today has no partition; its rows go to the default one'
                                 ELSE 'today has no partition; inserts fail' END,
                            fix, days);
  ELSIF days = 0 AND policy.days_ahead = 0 THEN
    RETURN walle.finding_of('warn', 'days_ahead is 0, so tomorrow is made only after it has begun',
                            walle.call_hint(policy, 'walle_configure', 'days_ahead => 7'), days);
  ELSIF ends IS NULL THEN
    RETURN walle.finding_of('warn', 'a partition that reaches to MAXVALUE takes every coming day',
      format('ALTER TABLE %s DETACH PARTITION %s; then insert its rows again', policy.parent,
             (SELECT p.relation FROM unnest(existing) AS p WHERE upper_inf(p.bounds))), days);
  ELSIF days < policy.days_ahead - 1 AND NOT walle.is_reserve_short(policy, days + 1, true)
        AND walle.is_postponed(policy, 'create') THEN
    RETURN walle.finding_of('ok',
                            format('%s of %s days ahead are ready; the table is busy, so the rest are made together',
                                   days, policy.days_ahead),
                            NULL, days);
  END IF;
  RETURN walle.finding_of(CASE WHEN days >= policy.days_ahead - 1 THEN 'ok' WHEN days = 0 THEN 'fail' ELSE 'warn' END,
                          format('%s of %s days ahead are ready', days, policy.days_ahead), fix, days);
END $$;

-- An older gap takes no more rows than any day before the first partition, so only recent ones count. A day that was
-- packed, or dropped for its archive, is meant to be gone.
CREATE OR REPLACE FUNCTION walle.check_gaps(policy walle.policy, existing walle.partition[]) RETURNS walle.finding
LANGUAGE plpgsql AS $$
DECLARE
  recent int8range := int8range(
    greatest(walle.cutoff(policy), walle.day_start(walle.today(policy) - 30, policy.calendar_zone)),
    walle.horizon(policy));
  span int8range := (SELECT range_merge(range_agg(p.bounds)) FROM unnest(existing) AS p WHERE p.kind = 'range');
  gaps int8multirange := walle.uncovered(existing, coalesce(span * recent, 'empty'))
    - walle.time_vacated(policy);
BEGIN
  IF isempty(gaps) THEN
    RETURN walle.finding_of('ok', 'no gap in the last 30 days or ahead');
  END IF;
  RETURN walle.finding_of(
    'warn',
    'no partition for ' || walle.first_few(ARRAY(SELECT walle.describe_bounds(gap, policy) FROM unnest(gaps) AS gap)),
    walle.call_hint(policy, 'walle_create_partitions',
                    format('%L, %L', walle.iso(walle.day_of(lower(gaps), policy.calendar_zone)),
                           walle.iso(walle.day_of(upper(gaps) - 1, policy.calendar_zone)))));
END $$;

-- The partition of several days that the cutoff lies within, if there is one. It keeps its expired rows.
CREATE OR REPLACE FUNCTION walle.describe_straddler(policy walle.policy, existing walle.partition[]) RETURNS text
LANGUAGE sql AS $$
  SELECT concat(walle.describe_partition(policy, p), ', and expires only as a whole',
                ', on ' || walle.iso(walle.day_of(least(upper(p.bounds), 1e15::bigint) - 1, policy.calendar_zone)
                                     + CASE WHEN NOT upper_inf(p.bounds) THEN policy.keep_days + 1 END))
  FROM walle.cutoff(policy) AS cutoff, unnest(existing) AS p
  WHERE p.kind = 'range' AND p.bounds @> int8range(cutoff - 23 * 3600000, cutoff + 1)
$$;

-- A day is overdue once the upkeep job has had two chances at it.
CREATE OR REPLACE FUNCTION walle.check_retention(policy walle.policy, existing walle.partition[]) RETURNS walle.finding
LANGUAGE plpgsql AS $$
DECLARE
  slack interval := (SELECT walle.job_allowance(j.schedule) FROM walle.job j WHERE j.work = 'upkeep');
  due_by bigint := walle.day_start(
    ((walle.now() - slack) AT TIME ZONE policy.time_zone)::date - policy.keep_days, policy.calendar_zone);
  overdue text[] := ARRAY(SELECT walle.name_of(p.relation) FROM unnest(walle.expired_partitions(policy, existing)) AS p
                          WHERE upper(p.bounds) <= due_by);
  held bigint := (SELECT count(DISTINCT h.day) FROM walle.hold h WHERE h.table_id = policy.id);
BEGIN
  IF overdue <> '{}' AND walle.is_postponed(policy, 'expire') THEN
    RETURN walle.finding_of(
      'ok', 'the table is busy, so these will go together: ' || walle.first_few(overdue), NULL, 0);
  ELSIF overdue <> '{}' THEN
    RETURN walle.finding_of('warn', 'expired, but still there: ' || walle.first_few(overdue),
                            walle.call_hint(policy, 'walle_enforce_retention'), cardinality(overdue));
  END IF;
  RETURN walle.finding_of('ok', concat_ws('; ',
    CASE WHEN policy.keep_days IS NULL THEN 'retention is off'
         ELSE coalesce('no partition is overdue, but ' || walle.describe_straddler(policy, existing),
                       format('nothing older than %s days is overdue', policy.keep_days)) END,
    CASE WHEN held > 0 THEN held || ' days are held' END), NULL, 0);
END $$;

CREATE OR REPLACE FUNCTION walle.check_pause(policy walle.policy, existing walle.partition[]) RETURNS walle.finding
LANGUAGE sql SET timezone = 'UTC' SET datestyle = 'ISO' AS $$
  SELECT CASE WHEN walle.is_paused(policy)
                THEN walle.finding_of('warn', 'maintenance is paused until ' || policy.paused_until,
                                      walle.call_hint(policy, 'walle_resume'))
              ELSE walle.finding_of('ok', 'maintenance is not paused') END
$$;

CREATE OR REPLACE FUNCTION walle.ensure_days(
  days_ahead integer, parent regclass
) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
DECLARE
  policy walle.policy := walle.claim(parent);
  today date := walle.today(policy);
BEGIN
  IF days_ahead = walle.from_policy() THEN
    days_ahead := policy.days_ahead;
  END IF;
  PERFORM walle.require_day_count('days_ahead', days_ahead);
  PERFORM walle.require_creatable_day(policy, 'the last day', today + days_ahead);
  RETURN QUERY SELECT * FROM walle.report(parent, 'create', walle.create_days(policy, today, today + days_ahead));
END $$;

CREATE OR REPLACE FUNCTION walle.create_one_day(day date, parent regclass)
RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
DECLARE
  policy walle.policy := walle.claim(parent);
BEGIN
  PERFORM walle.require_creatable_day(policy, 'day', day);
  RETURN QUERY SELECT * FROM walle.report(parent, 'create', walle.unless_failed(walle.create_days(policy, day, day)));
END $$;

CREATE OR REPLACE FUNCTION walle.prepare_one_day(day date, parent regclass)
RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.require(day BETWEEN date '0001-01-01' AND date '275760-01-01', 'day', walle.iso(day), 'in the years 1 to 275759');
  RETURN QUERY SELECT * FROM unnest(walle.prepare_day(walle.policy_of(parent), day));
END $$;

CREATE OR REPLACE FUNCTION walle.create_range(
  first_day date, last_day date, parent regclass
) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
DECLARE
  policy walle.policy := walle.claim(parent);
BEGIN
  PERFORM walle.require_creatable_range(policy, first_day, last_day);
  RETURN QUERY SELECT * FROM walle.report(parent, 'create', walle.create_days(policy, first_day, last_day));
END $$;

CREATE OR REPLACE FUNCTION walle.drop_one_day(day date, parent regclass)
RETURNS SETOF walle.outcome
LANGUAGE sql AS $$
  SELECT * FROM walle.report(parent, 'drop', walle.drop_day(walle.claim(parent), day))
$$;

CREATE OR REPLACE FUNCTION walle.drop_days_ago(
  days_ago integer, parent regclass
) RETURNS SETOF walle.outcome
LANGUAGE sql AS $$
  SELECT walle.require(days_ago BETWEEN 1 AND walle.max_days(), 'days_ago', days_ago::text,
                       format('from 1 (yesterday) to %s; today and later cannot be dropped', walle.max_days()));
  SELECT * FROM walle.drop_one_day(walle.today(walle.policy_of(parent)) - days_ago, parent);
$$;


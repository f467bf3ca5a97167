CREATE OR REPLACE FUNCTION walle.require_creatable_day(policy walle.policy, argument text, day date) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  farthest date := walle.today(policy) + walle.max_days();
BEGIN
  PERFORM walle.require(day <= farthest, argument, walle.iso(day),
    format('a date up to %s, which is %s days ahead', walle.iso(farthest), walle.max_days()));
  PERFORM walle.require(day >= policy.plausible_from AND day < policy.plausible_until
                        OR policy.shared_with_application AND day >= date '0001-01-01', argument, walle.iso(day),
    format('from %s and before %s; walle_configure(plausible_from => ..., plausible_until => ...) moves these limits',
           walle.iso(policy.plausible_from), walle.iso(policy.plausible_until)));
END $$;

CREATE OR REPLACE FUNCTION walle.require_creatable_range(policy walle.policy, first_day date, last_day date)
RETURNS void
LANGUAGE sql AS $$
  SELECT walle.require_creatable_day(policy, 'first_day', first_day);
  SELECT walle.require_creatable_day(policy, 'last_day', last_day);
  SELECT walle.require(last_day >= first_day, 'last_day', walle.iso(last_day),
                       format('first_day (%s) or later', walle.iso(first_day)));
  SELECT walle.require(last_day - first_day <= walle.max_days(), 'last_day', walle.iso(last_day),
                       format('at most %s days after first_day (%s)', walle.max_days(), walle.iso(first_day)));
$$;

-- An abbreviation such as CET is read as a fixed offset, and differently from one session to the next.
CREATE OR REPLACE FUNCTION walle.checked_time_zone(zone text) RETURNS text
LANGUAGE plpgsql AS $$
DECLARE
  spelled text := 'UTC';
BEGIN
  IF upper(zone) IS DISTINCT FROM 'UTC' THEN
    SELECT z.name INTO spelled FROM pg_timezone_names z
    WHERE lower(z.name) = lower(zone) AND upper(zone) NOT IN (SELECT a.abbrev FROM pg_timezone_abbrevs a);
  END IF;
  PERFORM walle.require(spelled IS NOT NULL, 'time_zone', quote_literal(zone),
                        'UTC or a place from pg_timezone_names, such as ''America/Chicago''');
  RETURN spelled;
END $$;

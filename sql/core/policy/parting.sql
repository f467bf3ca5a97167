-- What becomes of a table that walle stops managing, by walle_unmanage or an uninstall.

-- An outcome 'unseen' for each kind of rows that queries on the table do not find, and a 'note' for the rest.
-- Called by src/install.
CREATE OR REPLACE FUNCTION walle.parting_notes(policy walle.policy) RETURNS SETOF walle.outcome
LANGUAGE plpgsql AS $$
DECLARE
  name text := walle.name_of(policy.parent);
BEGIN
  PERFORM walle.begin_work(policy.parent);
  RETURN NEXT walle.outcome_of(NULL, name, 'note', NULL, walle.describe_standstill(policy));
  RETURN QUERY SELECT * FROM walle.describe_rows_elsewhere(policy);
  RETURN NEXT walle.outcome_of(NULL, name, 'note', NULL, format(
    'while it is managed, this makes it a plain table with all of its rows: walle revert --table %s',
    walle.shell_word(policy.parent::text)));
END $$;

CREATE OR REPLACE FUNCTION walle.describe_standstill(policy walle.policy) RETURNS text
LANGUAGE sql AS $$
  SELECT concat(
    'it stays partitioned, and walle makes no more days', CASE WHEN policy.keep_days >= 0 THEN ' and expires none' END,
    CASE WHEN ends IS NOT NULL THEN format(
      '; %srows dated from %s on %s',
      CASE WHEN policy.shared_with_application THEN 'unless the application makes days, ' END,
      walle.iso(walle.day_of(ends, policy.calendar_zone)),
      coalesce('will all go to ' || walle.default_partition(policy.parent)::text, 'will be refused')) END)
  FROM lower(walle.uncovered(walle.partition_list(policy), int8range(walle.now_ms(policy), NULL))) AS ends
$$;

-- The check `disk`: a full disk that walle has met, and the budget.

-- The budget is checked apart, so that an error there cannot hide a full disk.
CREATE OR REPLACE FUNCTION walle.check_disk(policy walle.policy, existing walle.partition[]) RETURNS walle.finding
LANGUAGE plpgsql AS $$
DECLARE
  met text := coalesce(walle.full_disk_in_log(policy), walle.full_disk_in_jobs());
  budget walle.finding;
BEGIN
  IF policy.disk_budget IS NOT NULL THEN
    budget := walle.run_check(ROW(NULL, 'disk', 'walle.check_budget')::walle.health_check, policy, existing);
  END IF;
  IF met IS NULL THEN
    RETURN budget;
  END IF;
  RETURN walle.finding_of(
    'fail', concat_ws('; ', met, budget.detail),
    concat_ws(' ', 'Free space as "A full disk" in docs/operating.md says, then: CALL walle_run_maintenance();',
              budget.hint),
    budget.measure);
END $$;

-- It counts until a later call gets that step done. Not every step is taken again, or logs its success, so a day
-- without a repeat also ends it.
CREATE OR REPLACE FUNCTION walle.full_disk_in_log(policy walle.policy) RETURNS text
LANGUAGE sql AS $$
  SELECT format('the step %s met a full disk %s minutes ago: %s', e.step,
                round(extract(epoch FROM walle.now() - e.at) / 60), e.detail)
  FROM (SELECT DISTINCT ON (f.step) * FROM walle.event f
        WHERE f.sqlstate = '53100' AND coalesce(f.table_name = policy.parent::text, true)
        ORDER BY f.step, f.id DESC) AS e
  WHERE e.at > walle.now() - interval '24 hours'
    AND NOT EXISTS (SELECT FROM walle.event later
                    WHERE later.id > e.id AND later.called_at <> e.called_at AND later.step = e.step
                      AND later.table_name = e.table_name AND NOT walle.is_setback(later.outcome))
  ORDER BY e.id DESC LIMIT 1
$$;

-- If the log could not be written either, a job's last error is all that is left, without its table or its SQLSTATE.
CREATE OR REPLACE FUNCTION walle.full_disk_in_jobs() RETURNS text
LANGUAGE sql AS $$
  SELECT format('the job %s met a full disk: %s', j.work, left(message, 200))
  FROM walle.observe_jobs_here() AS observed, walle.job j, walle.observed_job(observed, j.work) AS seen,
       unnest(ARRAY[
         CASE WHEN seen ->> 'return_message' !~ 'maintenance steps failed' THEN seen ->> 'return_message' END,
         CASE WHEN NOT EXISTS (SELECT FROM walle.event e
                               WHERE e.sqlstate = '53100' AND e.at > j.last_run_at - interval '1 hour')
                THEN j.last_error END]) AS message
  WHERE message ~ 'No space left on device|could not extend file .* wrote only'
  ORDER BY j.work LIMIT 1
$$;

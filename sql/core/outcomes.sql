CREATE OR REPLACE FUNCTION walle.outcome_of(
  day date, partition_name text, outcome text, row_count bigint DEFAULT NULL, detail text DEFAULT NULL
) RETURNS walle.outcome
LANGUAGE sql IMMUTABLE
RETURN ROW(day, partition_name, outcome, row_count, detail, NULL::text)::walle.outcome;

-- A lock that was not to be had is no failure: the step gave way, and a later run repeats it.
CREATE OR REPLACE FUNCTION walle.outcome_of_error(day date, partition_name text, code text, message text)
RETURNS walle.outcome
LANGUAGE sql IMMUTABLE
RETURN ROW(day, partition_name, CASE WHEN code IN ('55P03', '40P01') THEN 'blocked' ELSE 'failed' END,
           NULL::bigint, message, code)::walle.outcome;

CREATE OR REPLACE FUNCTION walle.is_setback(outcome text) RETURNS boolean
LANGUAGE sql IMMUTABLE
RETURN outcome IN ('blocked', 'failed');

CREATE OR REPLACE FUNCTION walle.describe_outcome(result walle.outcome) RETURNS text
LANGUAGE sql STABLE
RETURN concat_ws(': ', concat_ws(' ', (result).outcome, coalesce((result).partition_name, walle.iso((result).day))),
                 (result).detail);

-- Logs what changed or went wrong, and hands the outcomes on to the caller.
CREATE OR REPLACE FUNCTION walle.report(parent regclass, step text, outcomes walle.outcome[])
RETURNS SETOF walle.outcome
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  result walle.outcome;
BEGIN
  FOREACH result IN ARRAY outcomes LOOP
    IF result.outcome NOT IN ('exists', 'absent', 'deferred', 'kept') THEN
      INSERT INTO walle.event (at, table_name, step, day, partition_name, outcome, row_count, detail, sqlstate)
      SELECT walle.now(), parent::text, step, (result).*;
    END IF;
    IF walle.is_setback(result.outcome) THEN
      RAISE WARNING '%', walle.describe_outcome(result);
    END IF;
    RETURN NEXT result;
  END LOOP;
END $$;

-- A call that names one day raises its failure, so that a script cannot overlook it.
CREATE OR REPLACE FUNCTION walle.unless_failed(outcomes walle.outcome[]) RETURNS walle.outcome[]
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  result walle.outcome;
BEGIN
  FOREACH result IN ARRAY outcomes LOOP
    IF result.outcome = 'failed' THEN
      RAISE EXCEPTION '%', result.detail USING ERRCODE = result.sqlstate;
    END IF;
  END LOOP;
  RETURN outcomes;
END $$;

-- key_unit is NULL for milliseconds, and for a key that is no number. A key without a time zone holds the wall clock,
-- which walle counts as if it were UTC; time_zone then says only what time it is.
ALTER TABLE walle.managed
  ADD COLUMN key_unit text,
  ADD COLUMN is_wall_clock boolean NOT NULL DEFAULT false,
  ADD COLUMN calendar_zone text GENERATED ALWAYS AS (CASE WHEN is_wall_clock THEN 'UTC' ELSE time_zone END) STORED;

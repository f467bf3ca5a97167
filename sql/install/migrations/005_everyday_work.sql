ALTER TABLE walle.managed ADD COLUMN paused_until timestamptz;

-- A pause holds up the runs, but not a backfill.
ALTER TYPE walle.due ADD ATTRIBUTE is_by_hand boolean;

-- What a partition covered when it was dropped for this archive.
ALTER TABLE walle.archive ADD COLUMN dropped_bounds int8range;

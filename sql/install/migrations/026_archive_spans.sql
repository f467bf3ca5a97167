-- The time in which an archive has rows. It is NULL for strays, and for a file that an earlier release wrote.
ALTER TABLE walle.archive ADD COLUMN span int8multirange;

DROP FUNCTION IF EXISTS walle.shares_in, walle.require_restorable;
DROP TYPE IF EXISTS walle.seed CASCADE;

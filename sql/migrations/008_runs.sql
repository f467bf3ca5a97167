-- For a step that gave way: the transactions that held its locks, as walle.obstacles gives them.
ALTER TABLE walle.event ADD COLUMN holders jsonb;

-- A type that no table stores is defined beside its use. To change one, a migration drops it.
DROP TYPE walle.due, walle.setback, walle.patience, walle.gap, walle.draft, walle.partition, walle.lock_request,
  walle.finding, walle.seed, walle.field;

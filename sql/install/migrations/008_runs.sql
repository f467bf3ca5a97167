-- For a step that gave way: the transactions that held its locks, as walle.obstacles gives them.
ALTER TABLE walle.event ADD COLUMN holders jsonb;

-- A type that no table stores is defined beside its use. To change one, a migration drops it.
DROP TYPE walle.due, walle.setback, walle.patience, walle.gap, walle.draft, walle.partition, walle.lock_request,
  walle.finding, walle.seed, walle.field;

-- No config shortens a packed retention that was set in SQL, which until now was the only way to set one.
ALTER TABLE walle.managed ADD COLUMN is_packed_retention_set_in_sql boolean NOT NULL DEFAULT false;
UPDATE walle.managed SET is_packed_retention_set_in_sql = packed_keep_days IS NOT NULL;

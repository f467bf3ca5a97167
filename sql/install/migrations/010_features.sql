-- Every managed table has a row in walle.reader now, which its next run writes.
DELETE FROM walle.reader;
ALTER TABLE walle.reader ADD FOREIGN KEY (table_id) REFERENCES walle.managed ON DELETE CASCADE;

-- A table's object id and the start of the transaction, in milliseconds; see walle.require_pass.
CREATE DOMAIN walle.pass AS bigint[] CHECK (VALUE IS NULL OR (
  has_table_privilege(VALUE[1]::oid, 'SELECT') AND NOT row_security_active(VALUE[1]::oid)
  AND VALUE[2] = floor(extract(epoch FROM now()) * 1000)) IS TRUE);

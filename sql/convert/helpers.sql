-- The indexes that a conversion builds on the plain table before its swap.

-- `purpose` is 'key' for the wider primary key, 'local' for the index that goes on keeping the old one unique, and
-- 'misfits' for the index of the rows beyond the cutover. They keep the name that the table had when it began.
CREATE OR REPLACE FUNCTION walle.helper_name(plain regclass, purpose text) RETURNS text
LANGUAGE sql STABLE
RETURN walle.fitted_name(coalesce(walle.conversion_state(plain) ->> 'name', walle.name_of(plain)),
                         '_walle_' || purpose);

CREATE OR REPLACE FUNCTION walle.helper_indexes(plain regclass)
RETURNS TABLE (purpose text, index regclass, is_valid boolean)
LANGUAGE sql STABLE AS $$
  SELECT purpose, i.indexrelid, i.indisvalid
  FROM unnest('{key,local,misfits}'::text[]) AS purpose, walle.helper_name(plain, purpose) AS name, pg_index i
  WHERE i.indrelid = plain AND walle.name_of(i.indexrelid) = name
$$;

-- The table's own indexes.
CREATE OR REPLACE FUNCTION walle.indexes_to_keep(plain regclass) RETURNS SETOF pg_index
LANGUAGE sql STABLE AS $$
  SELECT i.* FROM pg_index i
  WHERE i.indrelid = plain AND i.indexrelid NOT IN (SELECT h.index FROM walle.helper_indexes(plain) AS h)
$$;

-- Those that the new table does not get.
CREATE OR REPLACE FUNCTION walle.indexes_left_behind(plain regclass) RETURNS oid[]
LANGUAGE sql STABLE AS $$
  SELECT ARRAY(SELECT i.indexrelid FROM pg_index i WHERE i.indrelid = plain
               EXCEPT SELECT i.indexrelid FROM walle.indexes_to_keep(plain) AS i WHERE i.indisvalid)
$$;

CREATE OR REPLACE FUNCTION walle.key_columns_of(index pg_index) RETURNS name[]
LANGUAGE sql STABLE
RETURN walle.column_names((index).indrelid, ((index).indkey::smallint[])[0:(index).indnkeyatts - 1]);

-- The primary key, if it lacks the key column.
CREATE OR REPLACE FUNCTION walle.narrow_key(job walle.conversion) RETURNS SETOF pg_index
LANGUAGE sql STABLE AS $$
  SELECT * FROM walle.unique_indexes_without(job.plain, job.key) AS i WHERE i.indisprimary
$$;

-- What follows the table's name in the statement that builds the wider primary key.
CREATE OR REPLACE FUNCTION walle.wide_key_sql(job walle.conversion, narrow pg_index) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT concat('(', walle.column_list(walle.key_columns_of(narrow) || job.key), ')',
                ' INCLUDE (' || walle.column_list(array_remove(
                  walle.column_names(job.plain, (narrow.indkey::smallint[])[narrow.indnkeyatts:]), job.key)) || ')',
                walle.index_storage_sql(narrow.indexrelid))
$$;

-- It names even the database's own tablespace, as default_tablespace may be another.
CREATE OR REPLACE FUNCTION walle.index_storage_sql(index regclass) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT concat(' WITH (' || walle.storage_parameters_sql(index) || ')',
                coalesce(walle.tablespace_sql(index), format(' TABLESPACE %I', s.spcname)))
  FROM pg_database d JOIN pg_tablespace s ON s.oid = d.dattablespace WHERE d.datname = current_database()
$$;

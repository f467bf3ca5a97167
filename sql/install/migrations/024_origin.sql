-- What a conversion changed that the partitioned table no longer shows; see sql/convert/origin.sql.
CREATE TABLE walle.origin (
  table_id           uuid PRIMARY KEY REFERENCES walle.managed ON DELETE CASCADE,
  was_key_nullable   boolean NOT NULL,
  is_key_widened     boolean NOT NULL,  -- the primary key gained the key column, as its last
  included_at        integer,           -- where the key column stood in the primary key's INCLUDE, if it did
  was_unlogged       boolean NOT NULL,
  unlogged_sequences name[] NOT NULL,
  access_method      name NOT NULL,
  clustered_index    name,
  -- The partitioned table as the conversion left it. The numbers count only in the table and database `numbered_in`.
  columns            name[] NOT NULL,
  primary_key        smallint[],        -- the numbers of its columns, with those of INCLUDE
  primary_key_length integer,           -- without those of INCLUDE
  numbered_in        text NOT NULL
);

-- It gains the field `origin`.
DROP TYPE IF EXISTS walle.swap;

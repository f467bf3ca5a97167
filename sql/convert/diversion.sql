-- An unfinished conversion of schema version 10 or earlier has a trigger that diverts rows beyond the cutover to a
-- child table. It has to go on working after an upgrade, until that conversion is undone.

CREATE OR REPLACE FUNCTION walle.divert_row() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER AS $$
DECLARE
  statement text := format('INSERT INTO %s (%s) SELECT %2$s FROM (SELECT ($1).*) AS diverted',
                           walle.overflow_of(TG_RELID), walle.column_list(walle.stored_columns(TG_RELID)));
BEGIN
  PERFORM walle.begin_work(TG_RELID);
  PERFORM set_config('search_path', current_setting('walle.user_path'), true);
  EXECUTE statement USING NEW;
  RETURN NULL;
END $$;

CREATE OR REPLACE FUNCTION walle.overflow_of(plain regclass) RETURNS regclass
LANGUAGE sql STABLE AS $$
  SELECT i.inhrelid::regclass FROM pg_inherits i, pg_trigger t
  WHERE i.inhparent = plain AND t.tgrelid = plain AND t.tgname = '~walle_divert'
$$;

CREATE OR REPLACE FUNCTION walle.end_diversion(plain regclass, overflow regclass) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.execute(format('DROP TRIGGER "~walle_divert" ON %s', plain));
  PERFORM walle.move_rows(overflow, plain);
  PERFORM walle.execute(format('DROP TABLE %s', overflow));
END $$;

-- A snapshot that is taken during the swap goes on to read the targets, without what the swap's own transaction has
-- caught up. So shortly before it, each writer changes the targets too, in its own transaction. The log drains, the
-- swap waits for older snapshots, and then has nothing to catch up. What cannot be mirrored is logged as usual.
--
-- The mirror is a table with the SQL for each source. A writer that has used it holds its lock until the commit, so
-- once it has been dropped, nobody is mirroring. That must be so whenever sources or targets come or go.

CREATE OR REPLACE FUNCTION walle.mirror_of(policy walle.policy) RETURNS regclass
LANGUAGE sql STABLE AS $$
  SELECT to_regclass(format('walle.%s_mirror', walle.copy_name(policy)))
$$;

-- `routing` gives the target of the row $1. `copying` and `deleting` follow that target's name. They leave a place
-- alone while the log has it, as whoever takes that entry out would delete the copy or make a second one.
CREATE OR REPLACE FUNCTION walle.mirror_sql(
  policy walle.policy, copy walle.copy, source walle.copy_source, OUT routing text, OUT copying text, OUT deleting text
)
LANGUAGE sql STABLE AS $$
  SELECT 'SELECT ' || CASE WHEN copy.only_source IS NULL THEN (copy.targets[1]).relation || '::oid'
                           ELSE walle.target_sql(policy.parent, copy.targets,
                                                 format('($1).%I', (walle.key_of(policy.parent)).column_name)) END,
         format('(%s, %I) OVERRIDING SYSTEM VALUE SELECT %1$s, %3$s FROM (%s) AS rows',
                walle.column_list(walle.stored_columns(policy.parent) || walle.copy_name(policy)),
                walle.source_column(policy), source.number,
                walle.source_rows_sql(policy, source.relation, concat_ws(
                  ' AND ', walle.is_at_sql('g.ctid'), walle.is_unlogged_sql(policy, source, 'g.ctid', NULL)))),
         format('WHERE %I = %s AND %s AND %s', walle.source_column(policy), source.number, walle.is_at_sql(place),
                walle.is_unlogged_sql(policy, source, place, NULL))
  FROM quote_ident(walle.copy_name(policy)) AS place
$$;

-- Every page of every source must have been copied.
CREATE OR REPLACE FUNCTION walle.start_mirror(policy walle.policy, copy walle.copy) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  mirror text := format('walle.%s_mirror', walle.copy_name(policy));
BEGIN
  PERFORM walle.execute(format(
    'CREATE TABLE %s (source smallint PRIMARY KEY, routing text, copying text, deleting text, path text, '
    'until timestamptz) WITH (autovacuum_enabled = off); ALTER TABLE %1$s OWNER TO %s', mirror, c.relowner::regrole))
  FROM pg_class c WHERE c.oid = walle.change_log(policy);
  EXECUTE format('INSERT INTO %s SELECT s.number, m.*, $3, $4 '
                 'FROM unnest(($2).sources) AS s, walle.mirror_sql($1, $2, s) AS m', mirror)
  USING policy, copy, walle.user_path(), clock_timestamp() + walle.life_of_mirror();
END $$;

-- It can afford to wait for the writers that have used the mirror, since no writer queues for it.
CREATE OR REPLACE FUNCTION walle.stop_mirror(policy walle.policy) RETURNS void
LANGUAGE sql SET lock_timeout = '3s' AS $$
  SELECT walle.execute(format('DROP TABLE %s', mirror)) FROM walle.mirror_of(policy) AS mirror WHERE mirror IS NOT NULL
$$;

-- For the trigger: makes or deletes the copy of the row at this place. Returns false, having changed nothing and
-- keeping no lock, if it cannot do so at once.
CREATE OR REPLACE FUNCTION walle.try_to_mirror(
  mirror regclass, source smallint, is_new boolean, place tid, changed record
) RETURNS boolean
LANGUAGE plpgsql SET lock_timeout = '20ms' SET row_security = off SET jit = off SET enable_seqscan = off AS $$
DECLARE
  routing text;
  statement text;
  path text;
  target regclass;
BEGIN
  EXECUTE format('LOCK TABLE %s IN ACCESS SHARE MODE NOWAIT', mirror);
  EXECUTE format('SELECT routing, %s, path FROM %s WHERE source = $1 AND until > clock_timestamp()',
                 CASE WHEN is_new THEN 'copying' ELSE 'deleting' END, mirror)
  INTO STRICT routing, statement, path USING source;
  EXECUTE routing INTO target USING changed;
  IF target IS NULL THEN -- a split leaves this row out
    RETURN true;
  END IF;
  EXECUTE format('LOCK TABLE %s IN ROW EXCLUSIVE MODE NOWAIT', target);
  statement := concat_ws(' ', CASE WHEN is_new THEN 'INSERT INTO' ELSE 'DELETE FROM' END, target, statement);
  IF walle.execute(statement, ARRAY[place], path) = 0 THEN
    RAISE no_data_found;
  END IF;
  RETURN true;
EXCEPTION WHEN OTHERS OR assert_failure THEN
  RETURN false;
END $$;

-- The same, for a writer that can afford it. A SERIALIZABLE one could fail at its commit because of what is read here.
CREATE OR REPLACE FUNCTION walle.mirror_change(
  mirror regclass, source smallint, is_new boolean, place tid, changed record
) RETURNS boolean
LANGUAGE plpgsql AS $$
DECLARE
  began timestamptz := clock_timestamp();
  spent_ms numeric := coalesce(nullif(current_setting('walle.mirrored_ms', true), '')::numeric, 0);
  is_mirrored boolean;
BEGIN
  IF spent_ms > walle.most_mirrored_ms() OR current_setting('transaction_isolation') = 'serializable' THEN
    RETURN false;
  END IF;
  is_mirrored := walle.try_to_mirror(mirror, source, is_new, place, changed);
  spent_ms := spent_ms + 1000 * extract(epoch FROM clock_timestamp() - began);
  PERFORM set_config('walle.mirrored_ms', spent_ms::text, true);
  RETURN is_mirrored;
END $$;

CREATE OR REPLACE FUNCTION walle.has_changes(policy walle.policy) RETURNS boolean
LANGUAGE sql AS $$
  SELECT walle.value_of(format('SELECT EXISTS (SELECT FROM %s)', walle.change_log(policy)), false)
$$;

CREATE OR REPLACE FUNCTION walle.is_mirror_running(policy walle.policy) RETURNS boolean
LANGUAGE sql AS $$
  SELECT CASE WHEN mirror IS NULL THEN false ELSE walle.value_of(format(
    'SELECT NOT EXISTS (SELECT FROM %s WHERE until <= clock_timestamp())', mirror), false) END
  FROM walle.mirror_of(policy) AS mirror
$$;

-- The last of the caller's steps, after walle.copy_step in the same transaction. Returns NULL once the log is empty, or
-- has had its rounds. A deferred constraint on a target would be checked at a writer's commit, where nothing can catch
-- its error, so such a copy has no mirror.
CREATE OR REPLACE FUNCTION walle.mirror_step(policy walle.policy) RETURNS text
LANGUAGE plpgsql AS $$
DECLARE
  copy walle.copy := walle.copy_of(policy);
BEGIN
  IF walle.rounds_to_drain() = 0 OR EXISTS (
    SELECT FROM unnest(copy.targets) AS t JOIN pg_constraint k ON k.conrelid = t.relation WHERE k.condeferrable
  ) THEN
    RETURN NULL;
  ELSIF NOT walle.is_mirror_running(policy) THEN
    PERFORM walle.stop_mirror(policy), walle.start_mirror(policy, copy);
  ELSIF copy.rounds_left > 0 AND walle.has_changes(policy) THEN
    copy.rounds_left := copy.rounds_left - 1;
  ELSE
    RETURN NULL;
  END IF;
  PERFORM walle.save_copy(policy, copy);
  RETURN 'catching up';
END $$;

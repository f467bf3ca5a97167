SET LOCAL client_min_messages = warning;
DO $$ BEGIN PERFORM pg_catalog.set_config('walle.caller_path', pg_catalog.current_setting('search_path'), true); END $$;
SET LOCAL search_path = pg_catalog, pg_temp;
SET LOCAL check_function_bodies = off;
SET LOCAL lock_timeout = '60s';

DO $$
DECLARE
  owner oid;
BEGIN
  IF current_setting('server_version_num')::integer < 140000 THEN
    RAISE EXCEPTION 'this server is PostgreSQL %, but walle needs 14 or newer', current_setting('server_version')
      USING ERRCODE = 'WA003';
  ELSIF pg_is_in_recovery() THEN
    RAISE EXCEPTION 'this server is a standby; run this on the primary' USING ERRCODE = 'read_only_sql_transaction';
  END IF;
  PERFORM pg_advisory_xact_lock(hashtext('walle install'));
  -- An administrator who installs again acts as the first owner, whose jobs must be able to run what is added.
  SELECT n.nspowner INTO owner FROM pg_namespace n WHERE n.nspname = 'walle';
  IF NOT pg_has_role(owner, 'MEMBER') THEN
    RAISE EXCEPTION 'walle was installed by role %, and % is not a member of it', owner::regrole, current_user
      USING ERRCODE = 'insufficient_privilege', HINT = format('Connect as %s.', owner::regrole);
  ELSIF owner IS NOT NULL THEN
    EXECUTE format('SET LOCAL ROLE %s', owner::regrole);
  END IF;
  -- The user's event triggers fire for this script's DDL, and may rely on their search_path.
  IF EXISTS (SELECT FROM pg_event_trigger t WHERE t.evtenabled <> 'D') THEN
    PERFORM set_config(
      'search_path', concat_ws(', ', 'pg_catalog', nullif(current_setting('walle.caller_path'), ''), 'pg_temp'), true);
  END IF;
END $$;

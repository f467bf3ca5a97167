-- A restore beside packed or detached tables, after which history must still show each row once.

-- Restored rows are not compared with packed ones.
CREATE OR REPLACE FUNCTION walle.require_not_packed(policy walle.policy, day date, seeds walle.seed[]) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  packed date := (
    SELECT min(s.day) FROM walle.parts(policy) AS s
    WHERE NOT s.is_copy AND (s.kind = 'packed' OR walle.packs_expired_days(policy))
      AND (s.day = require_not_packed.day OR s.bounds && ANY (SELECT seed.bounds FROM unnest(seeds) AS seed)));
BEGIN
  IF packed IS NOT NULL THEN
    RAISE EXCEPTION '% has packed rows, or rows that a run will pack, so nothing was restored', walle.iso(packed)
      USING ERRCODE = 'WA003',
        HINT = format('When walle_packed lists the day, unpack it, and then restore again: '
                      'SELECT * FROM walle_unpack_partition(%L, %L);',
                      walle.iso(packed), policy.parent);
  END IF;
END $$;

-- A detached table may be an archive's source, or have had that archive restored into it. If the seeds have all of its
-- rows, it is only a copy from now on. Otherwise it is newer than they are, and the restore would bring back an old
-- state.
CREATE OR REPLACE FUNCTION walle.set_copies_aside(policy walle.policy, seeds walle.seed[]) RETURNS void
LANGUAGE plpgsql SET row_security = off SET extra_float_digits = 3 SET jit = off AS $$
DECLARE
  offered walle.provenance[] := ARRAY(SELECT s FROM unnest(seeds) AS seed, unnest(seed.provenance) AS s);
  covered int8multirange := (SELECT coalesce(range_agg(seed.bounds), '{}') FROM unnest(seeds) AS seed);
  columns name[] := ARRAY(SELECT name FROM unnest(seeds[1].columns) AS name
                          WHERE NOT EXISTS (SELECT FROM unnest(seeds) AS s WHERE name <> ALL (s.columns)));
  as_text text := format('SELECT ROW(%s)::text FROM ', walle.column_list(columns));
  archived text := (SELECT string_agg(as_text || seed.relation::text, ' UNION ALL ') FROM unnest(seeds) AS seed);
  part walle.stored;
  unarchived bigint;
BEGIN
  FOR part IN
    SELECT * FROM walle.parts(policy) AS s
    WHERE CASE WHEN s.kind = 'detached' AND NOT s.is_copy AND coalesce(s.bounds && covered, true)
                 THEN walle.may_share_rows(walle.provenance_of(policy, s), offered) END
  LOOP
    IF NOT part.bounds <@ covered THEN
      RAISE EXCEPTION '% is still in %, which is detached, so nothing was restored',
        walle.iso(walle.day_of_bounds(range_merge(covered) * part.bounds, policy.calendar_zone)), part.relation
        USING ERRCODE = 'WA003',
          HINT = 'walle_history reads it there. To restore it, first run: walle archive --detached --drop';
    END IF;
    unarchived := walle.value_of(format('SELECT count(*) FROM (%s(%s) AS own EXCEPT ALL (%s)) AS rest',
      as_text, walle.part_rows_sql(policy, part), archived), unarchived);
    IF unarchived = 0 THEN
      part.is_copy := true;
      PERFORM walle.save_part(policy, part);
    -- Strays that were swept after a restore name its sources even if they have none of its rows.
    ELSIF part.bounds IS NOT NULL OR unarchived < walle.count_exactly(part.relation)
          OR part.id IN (SELECT s.source_id FROM unnest(offered) AS s) THEN
      RAISE EXCEPTION '% is still there, detached, and its archive lacks % of its rows, so nothing was restored',
        part.relation, unarchived
        USING ERRCODE = 'WA003', HINT = 'Archive that day again, and then restore it.';
    END IF;
  END LOOP;
END $$;

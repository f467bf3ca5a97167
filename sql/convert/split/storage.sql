-- The rows stay on the disks where they were put, and keep the statistics that were made for them.

CREATE OR REPLACE FUNCTION walle.tablespace_of(relation regclass) RETURNS name
LANGUAGE sql STABLE AS $$
  SELECT s.spcname FROM pg_class c, pg_database d, pg_tablespace s
  WHERE c.oid = relation AND d.datname = current_database()
    AND s.oid = coalesce(nullif(c.reltablespace, 0), d.dattablespace)
$$;

-- Moves the piece, and each index that it has by now, to the tablespace of the source's.
CREATE OR REPLACE FUNCTION walle.place_like(source regclass, piece regclass) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  IF (SELECT count(DISTINCT c.reltablespace) <= 1 FROM pg_class c
      WHERE c.oid = ANY (ARRAY[source, piece]::oid[]
                         || ARRAY(SELECT i.indexrelid FROM pg_index i WHERE i.indrelid IN (source, piece)))) THEN
    RETURN;
  END IF;
  PERFORM walle.run_all(ARRAY(
    SELECT format('ALTER %s %s SET TABLESPACE %I', kind, copy, walle.tablespace_of(original))
    FROM (SELECT 'TABLE', source, piece
          UNION ALL
          SELECT 'INDEX', min(own.index)::regclass, copied.index
          FROM walle.indexes(ARRAY[source]) AS own JOIN walle.indexes(ARRAY[piece]) AS copied USING (signature)
          GROUP BY copied.index) AS pairs (kind, original, copy)
    WHERE walle.tablespace_of(original) <> walle.tablespace_of(copy)));
END $$;

-- What follows the name in CREATE STATISTICS, up to FROM. One on a single expression may list no kinds.
CREATE OR REPLACE FUNCTION walle.statistics_definition(statistics pg_statistic_ext) RETURNS text
LANGUAGE sql STABLE SET datestyle = 'ISO' AS $$
  SELECT concat('(' || string_agg(k.kind, ', ' ORDER BY k.kind) || ') ', 'ON ',
                pg_get_statisticsobjdef_columns(statistics.oid))
  FROM (VALUES ('d', 'ndistinct'), ('f', 'dependencies'), ('m', 'mcv')) AS k (letter, kind)
  WHERE k.letter = ANY (statistics.stxkind::text[])
$$;

-- The source's extended statistics that another table has no equal of.
CREATE OR REPLACE FUNCTION walle.statistics_lacking(source regclass, other regclass) RETURNS SETOF pg_statistic_ext
LANGUAGE sql STABLE AS $$
  SELECT s.* FROM pg_statistic_ext s
  WHERE s.stxrelid = source AND walle.statistics_definition(s) NOT IN (
    SELECT walle.statistics_definition(own) FROM pg_statistic_ext own WHERE own.stxrelid = other)
$$;

CREATE OR REPLACE FUNCTION walle.copy_statistics_sql(statistics pg_statistic_ext, target regclass, qualified text)
RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT concat_ws(
    '; ', format('CREATE STATISTICS %s %s FROM %s', qualified, walle.statistics_definition(statistics), target),
    format('ALTER STATISTICS %s SET STATISTICS %s', qualified, coalesce(statistics.stxstattarget, -1)),
    format('COMMENT ON STATISTICS %s IS %L', qualified, obj_description(statistics.oid, 'pg_statistic_ext')),
    CASE WHEN pg_has_role(statistics.stxowner, 'USAGE')
         THEN format('ALTER STATISTICS %s OWNER TO %s', qualified, statistics.stxowner::regrole) END)
$$;

-- The planner estimates a partition's rows by that partition's statistics alone, so each piece needs its own.
CREATE OR REPLACE FUNCTION walle.copy_statistics(source regclass, piece regclass) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.run_all(ARRAY(
    SELECT walle.copy_statistics_sql(
      s, piece, walle.name_beside(piece, walle.fitted_name(s.stxname, format('_%s_%s', s.oid, piece::oid))))
    FROM walle.statistics_lacking(source, piece) AS s));
END $$;

-- Whose rows a table has. Its name and its bounds cannot tell a day that was split, packed or restored from one that
-- was dropped by hand and begun again by a late row. So a table that takes rows lists, under `restored` in its mark,
-- the ids of the tables that they were in. src/archive/counting.ts decides from that which archives count.

-- The rows that the table `source_id` had within `bounds`. If they came by way of a file, `as_of` is when that was
-- written.
CREATE TYPE walle.provenance AS (source_id text, bounds int8range, as_of text);

CREATE OR REPLACE FUNCTION walle.restored_sources(relation regclass) RETURNS text[]
LANGUAGE sql STABLE AS $$
  SELECT coalesce(string_to_array(walle.mark_of(relation) ->> 'restored', ','), '{}')
$$;

-- The id of a table that has no mark and cannot be given one, as on a standby.
-- The first archives knew every table by it, so the formula must stay.
CREATE OR REPLACE FUNCTION walle.file_node_id(relation regclass) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT left(encode(sha256(convert_to(concat_ws('/', walle.place(), current_database(), relation::oid,
                                                 pg_relation_filenode(relation)),
                                       'UTF8')),
                     'hex'),
              16)
$$;

CREATE OR REPLACE FUNCTION walle.source_id(relation regclass) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT coalesce(walle.mark_of(relation) ->> 'id', walle.file_node_id(relation))
$$;

-- The other sources whose rows this table carries on.
CREATE OR REPLACE FUNCTION walle.earlier_sources(relation regclass) RETURNS text[]
LANGUAGE sql STABLE AS $$
  SELECT ARRAY(SELECT DISTINCT unnest(
    walle.restored_sources(relation) || walle.file_node_id(relation) || walle.ids_in_first_archives(relation))
    ORDER BY 1)
$$;

-- Entries for a mark, which has no room for a space or a comma: id@from@to@as_of.
CREATE OR REPLACE FUNCTION walle.source_entries(sources walle.provenance[], within int8multirange) RETURNS text[]
LANGUAGE sql IMMUTABLE AS $$
  SELECT ARRAY(SELECT DISTINCT format('%s@%s@%s@%s', s.source_id, lower(piece), upper(piece), s.as_of)
               FROM unnest(sources) AS s, unnest(int8multirange(s.bounds) * within) AS piece ORDER BY 1)
$$;

-- Whose rows a table, a share or a packed day has, its own included. An entry without bounds counts for all of it, and
-- the id of a share for that share's day.
CREATE OR REPLACE FUNCTION walle.provenance_of(policy walle.policy, source walle.stored) RETURNS walle.provenance[]
LANGUAGE sql STABLE AS $$
  SELECT ARRAY(
    SELECT ROW(source_id, unnest(range_agg(bounds * coalesce(source.bounds, '(,)'))), as_of)::walle.provenance
    FROM (SELECT regexp_replace(field[1], '-\d{8}$', ''), nullif(field[4], ''),
                 CASE WHEN day IS NULL OR entry = source.id OR day = source.day AND source.kind = 'packed'
                        THEN int8range(nullif(field[2], '')::bigint, nullif(field[3], '')::bigint)
                      ELSE walle.day_bounds(day, policy.calendar_zone) END
          FROM unnest(source.id || source.sources
                      || CASE WHEN NOT walle.is_in_store(source) THEN walle.earlier_sources(source.relation) END
                      ) AS entry,
               string_to_array(entry, '@') AS field,
               to_date(substring(entry FROM '-(\d{8})$'), 'YYYYMMDD') AS day) AS entries (source_id, as_of, bounds)
    GROUP BY source_id, as_of ORDER BY 1)
$$;

CREATE OR REPLACE FUNCTION walle.may_share_rows(a walle.provenance[], b walle.provenance[]) RETURNS boolean
LANGUAGE sql IMMUTABLE AS $$
  SELECT EXISTS (SELECT FROM unnest(a) AS x JOIN unnest(b) AS y USING (source_id) WHERE x.bounds && y.bounds)
$$;

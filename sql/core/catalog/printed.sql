-- SQL that PostgreSQL has printed does not always parse to what it was printed from. The meaning is the same, but
-- ATTACH PARTITION compares checks as text, and so does anyone who compares two dumps.

-- Adds casts that leave no trace, and keep the parser from rearranging. Without them it moves the cast of the array
-- that IN on a varchar has become to each element, and joins the AND that BETWEEN has become with the next one.
CREATE OR REPLACE FUNCTION walle.reparsable(printed text) RETURNS text
LANGUAGE sql IMMUTABLE STRICT AS $$
  SELECT coalesce(string_agg(
    CASE WHEN piece ~ '^[''"]' THEN piece
         ELSE regexp_replace(
           regexp_replace(piece, '(::character varying\])(\)::text\[\])', '\1::character varying[]\2', 'g'),
           '\)( (?:AND|OR) )', ')::boolean\1', 'g') END, '' ORDER BY place), '')
  FROM regexp_matches(printed, '''[^'']*''|"[^"]*"|[^''"]+', 'g') WITH ORDINALITY AS found (pieces, place),
       LATERAL (SELECT pieces[1]) AS p (piece)
$$;

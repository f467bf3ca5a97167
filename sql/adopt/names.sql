-- The style of existing names.

-- Text that to_char leaves as it is.
CREATE OR REPLACE FUNCTION walle.pattern_literal(words text) RETURNS text
LANGUAGE sql IMMUTABLE
RETURN CASE WHEN words ~ '^[_-]*$' THEN words ELSE '"' || regexp_replace(words, '["\\]', '\\\&', 'g') || '"' END;

-- The pattern with which to_char turns the partition's start into what follows the table's name in its own, or NULL.
-- The table may have been renamed since, or its name cut short.
CREATE OR REPLACE FUNCTION walle.pattern_of_name(parent regclass, partition walle.partition, zone text) RETURNS text
LANGUAGE plpgsql STABLE AS $$
DECLARE
  name text := walle.name_of(partition.relation);
  head text := walle.name_of(parent) || '_';
  label text := CASE WHEN name ^@ head THEN substr(name, length(head) + 1)
                     ELSE substring(name FROM '_([a-z]?\d{4}.*)$') END;
  -- Words and numbers by turns.
  pieces text[] := regexp_match(label, '^(\D*)(\d{4})(\D*)(\d\d)(\D*)(\d\d)?(\D*)(\d\d)?(\D*)(\d\d)?(\D*)(\d\d)?$');
  fields text[] := CASE WHEN pieces[3] ~* 'w' THEN '{IYYY,IW}'::text[] ELSE '{YYYY,MM,DD,HH24,MI,SS}' END;
  pattern text := (SELECT string_agg(CASE n % 2 WHEN 1 THEN walle.pattern_literal(piece) ELSE fields[n / 2] END, ''
                                     ORDER BY n)
                   FROM unnest(pieces) WITH ORDINALITY AS p (piece, n) WHERE piece IS NOT NULL);
BEGIN
  RETURN CASE WHEN to_char(public.walle_time(lower(partition.bounds)) AT TIME ZONE zone, pattern) = label
              THEN pattern END;
END $$;

-- The name_style that goes on with a pattern: one of walle's own if that gives the same names. NULL if the pattern
-- cannot tell partitions of this width apart.
CREATE OR REPLACE FUNCTION walle.style_for(pattern text, width interval) RETURNS text
LANGUAGE sql STABLE
RETURN CASE WHEN pattern !~ CASE WHEN width < '1 day' THEN 'HH24' WHEN width = '1 day' THEN 'DD'
                                 WHEN width = '1 week' THEN 'DD|IW' ELSE 'MM' END THEN NULL
            WHEN pattern = CASE WHEN width < '1 day' THEN 'YYYYMMDD_HH24' WHEN width = '1 day' THEN 'YYYYMMDD'
                                WHEN width = '1 week' THEN 'IYYY"w"IW' ELSE 'YYYYMM' END THEN 'compact'
            WHEN pattern = CASE WHEN width < '1 day' THEN 'YYYY_MM_DD_HH24' WHEN width = '1 day' THEN 'YYYY_MM_DD'
                                WHEN width > '1 week' THEN 'YYYY_MM' END THEN 'underscore'
            ELSE pattern END;

CREATE OR REPLACE FUNCTION walle.adopt_names(policy walle.policy, model walle.partition, stated jsonb)
RETURNS walle.outcome[]
LANGUAGE plpgsql AS $$
DECLARE
  style text;
BEGIN
  IF model.relation IS NULL OR stated ? 'name_style' THEN
    RETURN ARRAY[]::walle.outcome[];
  END IF;
  -- If a time zone was stated, the names may have been given in another.
  style := walle.style_for(
    coalesce(walle.pattern_of_name(policy.parent, model, policy.calendar_zone),
             walle.pattern_of_name(policy.parent, model, (walle.fitting_zones(policy, ARRAY[model])).names[1])),
    policy.width);
  policy.name_style := coalesce(style, policy.name_style);
  UPDATE walle.managed m SET name_style = policy.name_style WHERE m.id = policy.id;
  RETURN walle.remarks(policy, CASE WHEN style IS NULL THEN 'note' ELSE 'found' END, format(
    'names such as %s, %s %s', walle.name_of(model.relation),
    CASE WHEN style IS NULL THEN 'which walle cannot go on with; new ones are like' ELSE 'which go on with' END,
    walle.next_name(policy, upper(model.bounds))));
END $$;

CREATE OR REPLACE FUNCTION walle.next_name(policy walle.policy, start bigint) RETURNS text
LANGUAGE sql AS $$
  SELECT walle.name_for(policy, ROW('range', day, slot))
  FROM walle.day_of(start, policy.calendar_zone) AS day, walle.slots(policy, day) AS slot WHERE slot @> start
$$;

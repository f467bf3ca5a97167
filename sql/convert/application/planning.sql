-- Has PostgreSQL plan a statement's queries, and never run them.

-- The queries in a statement: itself, or those within PL/pgSQL, EXPLAIN, PREPARE, DECLARE or COPY.
CREATE OR REPLACE FUNCTION walle.queries_in(words text) RETURNS SETOF text
LANGUAGE plpgsql STABLE ROWS 1 AS $$
DECLARE
  list text[];
  query text[];
BEGIN
  -- These name SELECT or UPDATE without being one.
  IF words ~ '^ (grant|revoke|alter|comment|create (or replace )?(policy|rule|trigger|function|procedure)) ' THEN
    RETURN;
  END IF;
  LOOP
    list := walle.word_list(substring(words FROM
      ' (?:select|perform|insert into|delete from|merge into|update (?:[^ ]+ ){1,6}set'
      '|with (?:recursive )?[^ ]+ (?:\( [^)]*\) )?as) .*'));
    EXIT WHEN list IS NULL;
    query := (SELECT c.body FROM walle.clauses(list, 'loop') AS c LIMIT 1);
    RETURN NEXT walle.spaced(query);
    words := walle.spaced(list[cardinality(query) + 1:]);
  END LOOP;
END $$;

-- The names that a function's or a block's statements declare.
CREATE OR REPLACE FUNCTION walle.variables_in(words text) RETURNS text[]
LANGUAGE sql STABLE AS $$
  SELECT ARRAY(SELECT name[1] FROM regexp_matches(words, ' declare( .*? )begin ', 'g') AS section,
                                   regexp_matches(';' || section[1], '; +([^ ]+)', 'g') AS name
               UNION
               SELECT name[1] FROM regexp_matches(words, ' for ([^ ]+) in ', 'g') AS name)
$$;

-- NULL stands in for each parameter and variable. It takes any type, as they do, and calls no function of theirs.
-- pg_stat_statements also makes parameters of constants where the grammar allows none.
CREATE OR REPLACE FUNCTION walle.without_parameters(query text, variables text[]) RETURNS text
LANGUAGE plpgsql STABLE AS $$
DECLARE
  variable text;
BEGIN
  IF strpos(query, ' into ') > 0 THEN
    query := regexp_replace(query, '( (?:insert|merge) into)| into (?:strict )?[^ ]+(?: [.,] [^ ]+)*', '\1', 'g');
  END IF;
  FOREACH variable IN ARRAY variables LOOP
    query := regexp_replace(query, format('(?<! \.| as) %s( \. [^ ]+)?(?= )', variable), ' null', 'g');
  END LOOP;
  query := regexp_replace(query, ' (\$[0-9]+|%[^ ]+|:[^ :=][^ ]*)(?= )', ' null', 'g');
  IF strpos(query, ' ? ') > 0 THEN
    query := regexp_replace(
      query, ' ([-(,+*/<>=!|]+|and|or|between|i?like|limit|offset|select|then|else|interval) \?', ' \1 null', 'g');
  END IF;
  query := regexp_replace(
    query, ' (interval|date|time|timestamptz|timestamp(?: with(?:out)? time zone)?|uuid|jsonb?) null',
    ' null :: \1', 'g');
  RETURN regexp_replace(replace(query, ' extract ( null ', ' extract ( epoch '), '^ perform ', ' select ');
END $$;

-- The query as SQL again, about `relation`. The comment lets a later rehearsal tell it from the application's.
CREATE OR REPLACE FUNCTION walle.query_about(query text, relation regclass) RETURNS text
LANGUAGE plpgsql STABLE AS $$
DECLARE
  name text := quote_ident(walle.name_of(relation));
BEGIN
  query := regexp_replace(query, '^ [^ ]+', '\& /* tried by walle */');
  query := regexp_replace(query, ' (from|join|into|update|using|only|\*/) THE_TABLE(?= )', ' \1 THE_RELATION', 'g');
  query := replace(query, ' THE_RELATION ', format(' %s ', relation));
  RETURN translate(replace(query, ' THE_TABLE ', format(' %s ', name)), chr(1), ' ');
END $$;

-- The error that planning gives, or NULLs. Four things keep the query from taking effect: EXPLAIN runs nothing; a loop
-- reads from a cursor, and PostgreSQL opens none for a text of several statements; the transaction is read-only
-- meanwhile; and it is rolled back, which also lets go of the locks.
CREATE OR REPLACE FUNCTION walle.error_of_planning(query text, OUT code text, OUT message text)
LANGUAGE plpgsql SET lock_timeout = '20ms' AS $$
DECLARE
  line text;
  path text := walle.user_path();
BEGIN
  PERFORM set_config('transaction_read_only', 'on', true), set_config('search_path', path, true);
  FOR line IN EXECUTE 'EXPLAIN (COSTS off) ' || query LOOP
    EXIT;
  END LOOP;
  RAISE SQLSTATE 'WA099';
EXCEPTION
  WHEN SQLSTATE 'WA099' THEN
    RETURN;
  WHEN OTHERS THEN
    code := SQLSTATE;
    message := SQLERRM;
END $$;

-- A query `fails` if only the partitioned copy refuses it. One that the table refuses too is `unjudged`, or
-- `unreadable` if that is for its syntax.
CREATE OR REPLACE FUNCTION walle.try_query(
  query text, subject walle.subject, copy regclass, OUT verdict text, OUT problem text, OUT remedy text)
LANGUAGE plpgsql AS $$
DECLARE
  on_copy record := walle.error_of_planning(walle.query_about(query, copy));
  on_plain record;
BEGIN
  IF on_copy.code IS NULL THEN
    verdict := 'passes';
    RETURN;
  END IF;
  on_plain := walle.error_of_planning(walle.query_about(query, subject.relation));
  problem := coalesce(on_plain.message, replace(on_copy.message, walle.name_of(copy), walle.name_of(subject.relation)));
  verdict := CASE
    WHEN on_plain.code = '42601' THEN 'unreadable'
    -- A lock was held, or the copy's name took the place of a column's or a function's.
    WHEN on_plain.code IS NOT NULL OR on_copy.code IN ('55P03', '42P01', '42703', '42883') THEN 'unjudged'
    WHEN on_copy.code = '42704' THEN 'passes' -- it names a constraint, and only the copy's have other names
    ELSE 'fails' END;
  IF verdict = 'fails' THEN
    problem := format('It would fail: %s.', problem);
    remedy := CASE on_copy.code
      WHEN '42803' THEN format('Add %s to its GROUP BY, as the primary key gains it.', subject.key)
      ELSE 'Try it on a partitioned table, and rewrite it.' END;
  END IF;
END $$;

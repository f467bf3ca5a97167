-- What the index builds add to the core; core/seams.sql says what each function is for.

CREATE OR REPLACE FUNCTION walle.stale_operations() RETURNS SETOF uuid
LANGUAGE plpgsql AS $$
BEGIN
  RETURN QUERY SELECT o.id FROM walle.operation o
  WHERE o.kind = 'index' AND NOT EXISTS (SELECT FROM walle.loose_pieces(walle.table_of(o), o.subject));
END $$;

CREATE OR REPLACE FUNCTION walle.before_unmanage(policy walle.policy) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
  -- No function can drop them without holding up the table's readers.
  statements text := (SELECT string_agg(p.drop_sql || ';', ' ')
                      FROM walle.operation o, walle.loose_pieces(policy.parent, o.subject) AS p
                      WHERE o.kind = 'index' AND o.table_id = policy.id);
BEGIN
  IF statements IS NOT NULL THEN
    RAISE WARNING 'an unfinished "walle index" has left indexes on partitions of %; to remove them: %', policy.parent,
      statements;
  END IF;
END $$;

-- Look-ups that run many times a step are PL/pgSQL, which keeps its plans; a SQL function plans at each call. Where
-- PL/pgSQL would still plan for each call's values, and gain nothing by it, a function sets plan_cache_mode. None that
-- runs the user's code does.
-- Called by src/adopt, src/archive.
CREATE OR REPLACE FUNCTION walle.name_of(relation regclass) RETURNS text
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (SELECT c.relname::text FROM pg_class c WHERE c.oid = relation);
END $$;

-- Ready to go into a statement: qualified and quoted.
-- Called by src/archive.
CREATE OR REPLACE FUNCTION walle.name_beside(neighbour regclass, new_name text) RETURNS text
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (SELECT format('%s.%I', c.relnamespace::regnamespace, new_name) FROM pg_class c WHERE c.oid = neighbour);
END $$;

CREATE OR REPLACE FUNCTION walle.schema_of(relation regclass) RETURNS regnamespace
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (SELECT c.relnamespace FROM pg_class c WHERE c.oid = relation);
END $$;

CREATE OR REPLACE FUNCTION walle.schema_named(schema name) RETURNS regnamespace
LANGUAGE sql STABLE
RETURN to_regnamespace(quote_ident(schema));

-- Unlike to_regclass, this needs no right on the schema.
CREATE OR REPLACE FUNCTION walle.relation_in(schema regnamespace, relation_name text) RETURNS regclass
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (SELECT c.oid FROM pg_class c WHERE c.relnamespace = schema AND c.relname = relation_name::name);
END $$;

-- A partition is known by its bounds, so a name that is taken only earns it a number.
CREATE OR REPLACE FUNCTION walle.free_name_in(schemas regnamespace[], head text, tail text) RETURNS text
LANGUAGE plpgsql AS $$
DECLARE
  candidate name := walle.fitted_name(head, tail);
  number integer := 1;
BEGIN
  WHILE EXISTS (SELECT FROM pg_class c WHERE c.relname = candidate AND c.relnamespace = ANY (schemas))
     OR EXISTS (SELECT FROM pg_type t WHERE t.typname = candidate AND t.typnamespace = ANY (schemas)) LOOP
    number := number + 1;
    candidate := walle.fitted_name(head, tail || '_' || number);
  END LOOP;
  RETURN candidate;
END $$;

CREATE OR REPLACE FUNCTION walle.free_name(neighbour regclass, head text, tail text) RETURNS text
LANGUAGE plpgsql AS $$
BEGIN
  RETURN walle.free_name_in(ARRAY[walle.schema_of(neighbour)], head, tail);
END $$;

-- The last 11 characters of a partition's name hold its date in either style.
CREATE OR REPLACE FUNCTION walle.index_name(partition regclass, suffix text) RETURNS text
LANGUAGE sql STABLE
RETURN walle.fitted_name('idx_' || left(walle.name_of(partition), -11),
                         right(walle.name_of(partition), 11) || '_' || suffix);

-- The table, plain or partitioned, that has this qualified name now. It needs no right on the schema.
CREATE OR REPLACE FUNCTION walle.table_named(qualified text) RETURNS regclass
LANGUAGE sql STABLE
RETURN (SELECT c.oid FROM parse_ident(qualified) AS names JOIN pg_namespace n ON n.nspname = names[1]
        JOIN pg_class c ON c.relnamespace = n.oid AND c.relname = names[2] AND c.relkind IN ('r', 'p'));

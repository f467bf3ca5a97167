-- How the tables that a conversion makes may differ from the plain one. Any other difference is mended or refused.

-- Without the work of the conversion, and without an invalid index, which a note names.
CREATE OR REPLACE FUNCTION walle.facts_of_plain(plain regclass) RETURNS jsonb
LANGUAGE sql STABLE AS $$
  SELECT walle.facts_of(plain, array_remove(walle.indexes_left_behind(plain) || (walle.cutover_check(plain)).oid, NULL))
$$;

CREATE OR REPLACE FUNCTION walle.expected_of_any_copy() RETURNS walle.exemption[]
LANGUAGE sql IMMUTABLE
RETURN ARRAY[
  ('table', 'reloptions', 'a parent can have none; each partition gets them'),
  ('column .*', 'attoptions', 'they count only on partitions, which get them'),
  ('.*', 'indisclustered', 'a parent cannot be marked; each partition is'),
  ('.*', 'relpersistence', 'new partitions are logged, which a note says'),
  ('table', 'relam', 'a note says that new partitions lack it'),
  ('statistics on .*', 'existence', 'a note says that they stay with the old rows')]::walle.exemption[];

CREATE OR REPLACE FUNCTION walle.expected_of_parent(job walle.conversion) RETURNS walle.exemption[]
LANGUAGE sql STABLE AS $$
  SELECT walle.expected_of_any_copy() || ARRAY[
    ('column ' || key, 'attnotnull', 'the key becomes NOT NULL'),
    ('NOT NULL of column ' || key, 'existence', 'the key becomes NOT NULL'),
    ('foreign key .*', 'conindid|uses', 'PostgreSQL chooses among the equal indexes of the table that it points at'),
    ('(foreign key|constraint) .*', 'connoinherit', 'partitions inherit them')]::walle.exemption[]
    || CASE WHEN EXISTS (SELECT FROM walle.narrow_key(job)) THEN ARRAY[
    ('(constraint of )?primary key index', 'indn(key)?atts|ind(key|collation|class|option)|conkey|uses', reason),
    ('field \d+ of primary key index', '.*', reason)]::walle.exemption[] END
  FROM walle.as_pattern(job.key) AS key, text('the primary key gains the key') AS reason
$$;

CREATE OR REPLACE FUNCTION walle.expected_of_trial() RETURNS walle.exemption[]
LANGUAGE sql IMMUTABLE
RETURN walle.expected_of_any_copy() || ARRAY[
  ('.*', 'relname', 'the real table still has the names'),
  ('constraint of .*', 'conname', 'it has the name of its index'),
  ('sequence .*', 'existence', 'the real table still owns it'),
  ('foreign key .*', 'existence', 'making one would hold up writers; walle.obstacles_in_keys looks at them')
]::walle.exemption[];

-- `original` has the facts of the table that is replaced. `verb` is 'converted' or 'reverted'.
CREATE OR REPLACE FUNCTION walle.make_alike(
  original jsonb, stand_in regclass, expected walle.exemption[], verb text DEFAULT 'converted'
) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
  PERFORM walle.mend_differences(original, stand_in, expected);
  PERFORM walle.require_alike(original, walle.facts_of(stand_in), expected,
    format('%s was not %s, because the new table would differ', walle.table_of_facts(original), verb));
END $$;

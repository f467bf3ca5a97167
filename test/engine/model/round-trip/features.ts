// All that a table can have and still be converted. Each feature returns the statements that give it to a table.
import { server } from '../../../support/database';

const maybe = (dice, text) => (dice.oneIn(2) ? text : '');
const comment = (dice, object) => maybe(dice, `COMMENT ON ${object} IS 'it''s "kept"\non two lines'`);
const grantee = (dice) => dice.pick(['PUBLIC', 'pg_monitor', 'pg_signal_backend', server.application]);
const storage = (dice, site) => `${maybe(dice, 'WITH (fillfactor = 70)')} ${site.tablespaceSql(dice)}`;

/** Runs a statement for each of the table's own sequences, which is %s in it. */
const forSequences = (table, statement) => `DO $do$ DECLARE name text; BEGIN
  FOR name IN SELECT objid::regclass FROM pg_depend JOIN pg_sequence ON seqrelid = objid
              WHERE refobjid = $name$${table}$name$::regclass ORDER BY refobjsubid LOOP
    EXECUTE format($sql$${statement}$sql$, name);
  END LOOP; END $do$`;

/** Some of these do not parse to what they were printed from. Every row meets them. */
const condition = ({ label, device }, dice, row = '') =>
  dice.pick([
    `${row}${device.name} >= 0`,
    `${row}${label.name} IN ('a', 'b', 'it''s')`,
    `${row}${device.name} BETWEEN 0 AND 99 AND ${row}${label.name} <> ''`,
    `to_timestamp(${row}${device.name}) < '2020-01-01 00:00+00'`,
  ]);

function primaryKey(table, dice, site) {
  const [id, key, device, label] = [table.id, table.key, table.device, table.label].map(({ name }) => name);
  const isTimeUnique = table.keyKind !== 'date';
  const columns = dice.pick([[id], [id], [id], [device, id], [id, key], [key, id], isTimeUnique ? [key] : [id]]);
  const included = dice.shuffle([key, label, device].filter((name) => !columns.includes(name))).slice(dice.below(4));
  const timing = dice.pick(['', '', '', 'DEFERRABLE', 'INITIALLY DEFERRED']);
  const name = (table.primaryKey = table.newName('key'));
  return [
    `ALTER TABLE ${table} ADD CONSTRAINT ${name} PRIMARY KEY (${columns})
       ${included.length > 0 ? `INCLUDE (${included})` : ''}
       ${storage(dice, site).replace('TABLESPACE', 'USING INDEX TABLESPACE')} ${timing}`,
    comment(dice, `CONSTRAINT ${name} ON ${table}`),
    comment(dice, `INDEX ${table.beside(name)}`),
    dice.oneIn(3) && `ALTER TABLE ${table} CLUSTER ON ${name}`,
    dice.oneIn(4) && timing === '' && `ALTER TABLE ${table} REPLICA IDENTITY USING INDEX ${name}`,
  ];
}

export function index(table, dice, site) {
  const [key, device, label] = [table.key, table.device, table.label].map(({ name }) => name);
  const name = table.newName('index');
  const definition = dice.pick([
    `(${key}) ${storage(dice, site)}`,
    `(${device}, ${key} DESC NULLS LAST) INCLUDE (${label}) ${storage(dice, site)}`,
    `(${label} COLLATE "C" varchar_pattern_ops) WITH (deduplicate_items = off)`,
    `(lower(${label}), (${device} % 2)) ${storage(dice, site)}`,
    `(${device}) ${storage(dice, site)} WHERE ${condition(table, dice)}`,
    `USING hash (${label})`,
    `USING brin (${device} int4_minmax_multi_ops (values_per_range = 16)) WITH (pages_per_range = 4)`,
    `USING gin ((ARRAY[${device}])) WITH (fastupdate = off)`,
    `USING gist (point(${device}, 1))`,
    `USING spgist ((${label}::text))`,
  ]);
  table.made.indexes.push(name);
  return [
    `CREATE INDEX ${name} ON ${table} ${definition}`,
    comment(dice, `INDEX ${table.beside(name)}`),
    definition.startsWith('(lower') && `ALTER INDEX ${table.beside(name)} ALTER 1 SET STATISTICS 500`,
  ];
}

export function check(table, dice) {
  const name = table.newName('check');
  table.made.checks.push(name);
  return [
    `ALTER TABLE ${table} ADD CONSTRAINT ${name} CHECK (${condition(table, dice)}) ${maybe(dice, 'NOT VALID')}`,
    comment(dice, `CONSTRAINT ${name} ON ${table}`),
  ];
}

/** Each write that fires it shows in the dump. */
export function trigger(table, dice) {
  const [name, routine, seen] = ['trigger', 'note', 'seen'].map(table.newName);
  const [kind, event] = dice.pick([
    ['', `BEFORE INSERT ON ${table} FOR EACH ROW`],
    [
      '',
      `AFTER INSERT OR UPDATE OF ${table.label.name} ON ${table} FOR EACH ROW WHEN (${condition(table, dice, 'NEW.')})`,
    ],
    ['', `AFTER DELETE ON ${table} FOR EACH ROW`],
    ['', `AFTER INSERT OR DELETE OR TRUNCATE ON ${table} FOR EACH STATEMENT`],
    ['', `AFTER INSERT ON ${table} REFERENCING NEW TABLE AS added FOR EACH STATEMENT`],
    ['CONSTRAINT', `AFTER INSERT ON ${table} INITIALLY DEFERRED FOR EACH ROW`],
  ]);
  return [
    `CREATE TABLE public.${seen} (what text)`,
    `CREATE FUNCTION public.${routine}() RETURNS trigger LANGUAGE plpgsql
     AS $body$ BEGIN INSERT INTO public.${seen} VALUES (TG_OP || TG_ARGV[0]); RETURN NEW; END $body$`,
    `CREATE ${kind} TRIGGER ${name} ${event} EXECUTE FUNCTION public.${routine}('it''s')`,
    dice.oneIn(3) &&
      `ALTER TABLE ${table} ${dice.pick(['DISABLE', 'ENABLE ALWAYS', 'ENABLE REPLICA'])} TRIGGER ${name}`,
    comment(dice, `TRIGGER ${name} ON ${table}`),
  ];
}

export function grants(table, dice) {
  return [
    `GRANT ${dice.pick(['SELECT', 'INSERT, DELETE', 'ALL'])} ON ${table} TO ${grantee(dice)}`,
    maybe(dice, `GRANT SELECT, UPDATE (${table.label.name}) ON ${table} TO pg_read_all_stats WITH GRANT OPTION`),
    maybe(dice, `GRANT SELECT (${table.key.name}) ON ${table} TO ${grantee(dice)}`),
    maybe(dice, forSequences(table, `GRANT USAGE ON SEQUENCE %s TO ${grantee(dice)}`)),
  ];
}

/** By how many tables in twelve have it. They are given in this order. */
const FEATURES = [
  [
    2,
    function furtherSequence(table, dice) {
      const kind = dice.pick(['smallserial', 'integer GENERATED ALWAYS AS IDENTITY']);
      return [`ALTER TABLE ${table} ADD ${table.newName('number')} ${kind}`];
    },
  ],
  [
    4,
    function generated(table, dice) {
      const kind = server.version >= 180_000 && dice.oneIn(2) ? 'VIRTUAL' : 'STORED';
      return [
        `ALTER TABLE ${table} ADD ${table.newName('twice')} bigint GENERATED ALWAYS AS (${table.device.name} * 2) ${kind}`,
      ];
    },
  ],
  [9, primaryKey],
  [
    4,
    function uniqueWithTime(table, dice, site) {
      const [name, columns] = [table.newName('once'), dice.shuffle([table.id.name, table.key.name])];
      const nulls = server.version >= 150_000 ? maybe(dice, 'NULLS NOT DISTINCT') : '';
      return dice.oneIn(2)
        ? [`ALTER TABLE ${table} ADD CONSTRAINT ${name} UNIQUE ${nulls} (${columns}) ${maybe(dice, 'DEFERRABLE')}`]
        : [
            `CREATE UNIQUE INDEX ${name} ON ${table} (${columns}) ${nulls} ${storage(dice, site)}`,
            maybe(dice, `ALTER TABLE ${table} CLUSTER ON ${name}`),
          ];
    },
  ],
  [9, index],
  [6, index],
  [4, index],
  [6, check],
  [3, check],
  [
    6,
    function foreignKey(table, dice) {
      const name = table.newName('to_device');
      const rule = dice.pick(['', 'ON DELETE CASCADE', 'MATCH FULL ON UPDATE RESTRICT', 'INITIALLY DEFERRED']);
      return [
        `ALTER TABLE ${table} ADD CONSTRAINT ${name} FOREIGN KEY (${table.device.name}) REFERENCES devices ${rule}`,
        comment(dice, `CONSTRAINT ${name} ON ${table}`),
      ];
    },
  ],
  [5, trigger],
  [2, trigger],
  [
    4,
    function policy(table, dice) {
      const name = table.newName('policy');
      const rule = dice.pick([`FOR SELECT TO ${grantee(dice)} USING`, 'AS RESTRICTIVE USING', 'FOR INSERT WITH CHECK']);
      return [
        `CREATE POLICY ${name} ON ${table} ${rule} (${condition(table, dice)})`,
        comment(dice, `POLICY ${name} ON ${table}`),
        dice.oneIn(4) && `ALTER TABLE ${table} FORCE ROW LEVEL SECURITY`,
      ];
    },
  ],
  [6, grants],
  [3, grants],
  [
    2,
    function defaultPrivileges(table, dice) {
      return ['TABLES', 'SEQUENCES'].map(
        (kind) => `ALTER DEFAULT PRIVILEGES GRANT SELECT ON ${kind} TO ${grantee(dice)}`,
      );
    },
  ],
  [
    6,
    function comments(table, dice) {
      return [
        comment(dice, `TABLE ${table}`),
        comment(dice, `COLUMN ${table}.${dice.pick(table.columns).name}`),
        forSequences(table, `COMMENT ON SEQUENCE %s IS 'kept'`),
      ];
    },
  ],
  [
    4,
    function statistics(table, dice) {
      const name = `${dice.pick([table.schema, 'public'])}.${table.newName('statistics')}`;
      const [device, label] = [table.device.name, table.label.name];
      const what = dice.pick([`ON ${device}, ${label}`, `(mcv) ON ${label}, ${table.key.name}`, `ON (${device} % 2)`]);
      table.made.statistics.push(name);
      return [
        `CREATE STATISTICS ${name} ${what} FROM ${table}`,
        maybe(dice, `ALTER STATISTICS ${name} SET STATISTICS 7`),
        comment(dice, `STATISTICS ${name}`),
      ];
    },
  ],
  [
    6,
    function columnSettings(table, dice) {
      const [any, label] = [() => dice.pick(table.columns).name, table.label.name];
      return [
        `${any()} SET STATISTICS ${dice.pick([0, 300])}`,
        `${any()} SET (n_distinct = -0.5)`,
        `${any()} SET (n_distinct_inherited = 7)`,
        `${label} SET STORAGE ${dice.pick(['EXTERNAL', 'MAIN', 'PLAIN'])}`,
        `${label} SET COMPRESSION pglz`,
        `${label} SET DEFAULT 'a'`,
      ].map((change) => maybe(dice, `ALTER TABLE ${table} ALTER ${change}`));
    },
  ],
  [
    5,
    function storageParameters(table, dice) {
      const all = ['fillfactor = 80', 'autovacuum_enabled = false', 'autovacuum_vacuum_scale_factor = 0.01'];
      const chosen = dice.shuffle([...all, 'toast.autovacuum_enabled = off', 'parallel_workers = 1']);
      // Without a column that needs a TOAST table, no new table can have parameters for one.
      return [
        `ALTER TABLE ${table} ADD ${table.newName('remark')} text`,
        `ALTER TABLE ${table} SET (${chosen.slice(dice.below(4))})`,
      ];
    },
  ],
  [2, (table, dice) => [`ALTER TABLE ${table} REPLICA IDENTITY ${dice.pick(['FULL', 'NOTHING'])}`]],
  [1, (table) => [`ALTER TABLE ${table} SET UNLOGGED`]],
  [1, (table) => [server.version >= 150_000 && forSequences(table, 'ALTER SEQUENCE %s SET UNLOGGED')]],
  [1, (table) => [server.version >= 150_000 && `ALTER TABLE ${table} SET ACCESS METHOD other_heap`]],
  [6, (table, dice, site) => [site.tablespace && `ALTER TABLE ${table} SET TABLESPACE ${site.tablespace}`]],
  [2, (table) => [`COMMENT ON TYPE ${table} IS 'its row type'`]],
  [
    2,
    function equalIndexes(table) {
      return ['first', 'second'].map(
        (word) => `CREATE INDEX ${table.newName(word)} ON ${table} (${table.device.name})`,
      );
    },
  ],
  [
    2,
    function sequenceWithoutDefault(table) {
      return [`CREATE SEQUENCE ${table.beside(table.newName('own'))} OWNED BY ${table}.${table.device.name}`];
    },
  ],
  [
    2,
    function foreignKeyToPartitions(table) {
      const name = table.newName('to_label');
      return [
        `CREATE TABLE labels (name text PRIMARY KEY) PARTITION BY LIST (name);
         CREATE TABLE all_labels PARTITION OF labels DEFAULT; INSERT INTO labels VALUES ('a'), ('b')`,
        `ALTER TABLE ${table} ADD CONSTRAINT ${name} FOREIGN KEY (${table.label.name}) REFERENCES labels ON DELETE SET NULL`,
      ];
    },
  ],
  [1, () => ['CREATE TABLE alembic_version (version_num text)']],
];

export const drawFeatures = (table, dice, site) =>
  FEATURES.flatMap(([inTwelve, feature]) => (dice.below(12) < inTwelve ? feature(table, dice, site) : []));

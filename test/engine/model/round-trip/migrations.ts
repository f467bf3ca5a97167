// What an application may do to its table while that is converted. Each returns statements that suit the plain twin too.
import { check, grants, index, trigger } from './features';

function rename(table, column) {
  const old = column.name;
  column.name = table.newName('renamed');
  return [`ALTER TABLE ${table} RENAME ${old} TO ${column.name}`];
}

/** PostgreSQL 18 names a NOT NULL as it is made, which is at the conversion for the table, and only now for its twin. */
const nameNotNull = (table) => `DO $do$ DECLARE name text; BEGIN
  FOR name IN SELECT conname FROM pg_constraint JOIN pg_attribute ON attrelid = conrelid AND ARRAY[attnum] = conkey
              WHERE conrelid = $name$${table}$name$::regclass AND contype = 'n'
                AND attname = (parse_ident($name$${table.key.name}$name$))[1] LOOP
    EXECUTE format('ALTER TABLE %s RENAME CONSTRAINT %I TO time_is_given', $name$${table}$name$, name);
  END LOOP; END $do$`;

export const MIGRATIONS = {
  index,
  check,
  trigger,
  grants,
  renameKey: (table) => rename(table, table.key),
  renameId: (table) => rename(table, table.id),
  renameColumn: (table, dice) => rename(table, dice.pick(table.columns)),
  renameTable(table) {
    const old = `${table}`;
    table.name = table.newName('book');
    return [`ALTER TABLE ${old} RENAME TO ${table.name}`];
  },
  moveTable(table) {
    const old = `${table}`;
    table.schema = table.newName('moved');
    return [`CREATE SCHEMA ${table.schema}`, `ALTER TABLE ${old} SET SCHEMA ${table.schema}`];
  },
  addColumn(table) {
    const column = table.newColumn();
    table.columns.push(column);
    return [`ALTER TABLE ${table} ADD ${column.name} ${column.type}`];
  },
  dropColumn(table) {
    const gone = table.spare.pop();
    table.columns = table.columns.filter((column) => column !== gone);
    return [gone && `ALTER TABLE ${table} DROP ${gone.name}`];
  },
  widenColumn(table) {
    const column = table.spare.find(({ wider }) => wider);
    return [column && `ALTER TABLE ${table} ALTER ${column.name} TYPE ${column.wider}`];
  },
  widenId: (table) => [table.id.isWidenable && `ALTER TABLE ${table} ALTER ${table.id.name} TYPE bigint`],
  changePrimaryKey(table, dice) {
    const { primaryKey: old, id, key, device } = table;
    table.primaryKey = dice.oneIn(3) ? undefined : table.newName('new_key');
    return [
      old && `ALTER TABLE ${table} DROP CONSTRAINT ${old}`,
      table.primaryKey &&
        `ALTER TABLE ${table} ADD CONSTRAINT ${table.primaryKey} PRIMARY KEY (${id.name}, ${device.name}, ${key.name})`,
      table.primaryKey && nameNotNull(table),
    ];
  },
  dropIndex(table) {
    const name = table.made.indexes.shift();
    return [name && `DROP INDEX ${table.beside(name)}`];
  },
  dropCheck(table) {
    const name = table.made.checks.shift();
    return [name && `ALTER TABLE ${table} DROP CONSTRAINT ${name}`];
  },
  dropStatistics(table) {
    const name = table.made.statistics.shift();
    return [name && `DROP STATISTICS ${name}`];
  },
  addView(table) {
    const { label } = table;
    return [
      `CREATE VIEW ${table.newName('view')} AS SELECT ${label.name} FROM ${table} WHERE ${label.name} IN ('a', 'b')`,
    ];
  },
  comment: (table) => [`COMMENT ON TABLE ${table} IS 'since the migration'`],
};

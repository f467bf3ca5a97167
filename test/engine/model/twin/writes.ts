/** Only these rows are sent again, and only the others are changed: a changed copy would be a conflict. */
const isResent = (pair) => `(n % 4 = 0 AND ${pair.table.device} IS NOT NULL)`;

/** Each returns one statement, which does the same to both tables. UPDATE and DELETE reach the live rows alone. */
export const WRITES = {
  insert: (pair, dice, day = dice.pick(pair.days)) => pair.insertSql(day, 6 + dice.below(10)),
  update(pair, dice) {
    const column = dice.pick(pair.columns);
    return `WITH changed AS (UPDATE ${pair.table.name} SET ${column.name} = ${pair.valueSql(column, '(n + 1)')}
        WHERE n % 3 = ${dice.below(3)} AND NOT ${isResent(pair)} RETURNING *)
      UPDATE twin SET ${column.name} = changed.${column.name} FROM changed WHERE changed.n = twin.n`;
  },
  delete: (pair, dice) => deleteSql(pair, `n % 7 = ${dice.below(7)}`),
};

export const deleteSql = (pair, condition) =>
  `WITH gone AS (DELETE FROM ${pair.table.name} WHERE ${condition} AND NOT ${isResent(pair)} RETURNING n)
   DELETE FROM twin WHERE n IN (TABLE gone)`;

/** The twin's key would refuse them all. */
export const resendSql = (pair) =>
  `INSERT INTO ${pair.table.name} SELECT * FROM twin WHERE ${isResent(pair)} ON CONFLICT DO NOTHING`;

import { expect } from 'vitest';
import { copyOf, reinstall, succeed } from '../../support/changes';
import { ms } from '../../support/database';
import { clientProgram, walle } from '../../support/programs';
import { expectHistory } from './checks';

export const DAYS = ['2026-03-03', '2026-03-04'];

async function renameTable(ledger, name) {
  if (ledger.table !== name) await ledger.db.run(`ALTER TABLE ${ledger.table} RENAME TO ${name}`);
  ledger.table = name;
}

async function expire(ledger, mode, place) {
  const { db } = ledger;
  await db.call('walle_set_retention(1, $1)', [mode]);
  await db.maintain();
  await db.call('walle_disable_retention()');
  for (const day of DAYS.filter((day) => !ledger.held.has(day)))
    ledger.move('live', ledger.packedDays.has(day) ? 'packed' : place, day);
}

const hasLiveOrPacked = (ledger, day) => ledger.at('live', day).length + ledger.at('packed', day).length > 0;

/** What a DBA does. Each step gets a day, and a number that no other step has. */
export const STEPS = {
  async insert(ledger, day, value) {
    const { db, table, column } = ledger;
    await db.call('walle_create_partition($1)', [day]);
    const ids = await db.column(
      `INSERT INTO ${table} (timestamp, tracker_device_imei, tracker_device_latitude, tracker_device_longitude, ${column})
       SELECT ${ms(day)} + n, n, 0, 0, ${value} FROM generate_series(1, 3) AS n RETURNING id`,
    );
    ledger.rows.push(...ids.map((id, at) => ({ id, day, device: at + 1, value, place: 'live' })));
  },
  /** Where the day has a partition, the copies would stay in it until that expires. */
  async resend(ledger, day) {
    const { db, table, column } = ledger;
    if ((await db.days(table)).includes(day)) return;
    for (const { id, device, value } of ledger.at('packed', day)) {
      await db.run(
        `INSERT INTO ${table} (id, timestamp, tracker_device_imei, tracker_device_latitude, tracker_device_longitude, ${column})
         VALUES ('${id}', ${ms(day) + device}, ${device}, 0, 0, ${value}) ON CONFLICT DO NOTHING`,
      );
    }
    await expectHistory(ledger);
    await db.maintain();
  },
  async erase(ledger, day, n) {
    await ledger.db.call('walle_erase_device($1)', [1 + (n % 3)]);
    ledger.forget(1 + (n % 3));
  },
  async deleteDevice(ledger, day, n) {
    await ledger.db.run(`DELETE FROM devices WHERE imei = ${1 + (n % 3)}; INSERT INTO devices VALUES (${1 + (n % 3)})`);
    ledger.forget(1 + (n % 3));
  },
  async comment({ db }, day, n) {
    const tables = await db.column(
      `SELECT relation::text FROM walle_detached UNION SELECT unnest(table_names) FROM walle_packed`,
    );
    for (const name of tables) await db.run(`COMMENT ON TABLE ${name} IS 'note ${n}'`);
  },
  async addColumnWithRewrite(ledger, day, n) {
    await ledger.db.run(
      `ALTER TABLE ${ledger.table} ADD given_${n} integer DEFAULT ${n}, ALTER tracker_device_trip_id TYPE bigint USING tracker_device_trip_id + 0`,
    );
    ledger.defaults[`given_${n}`] = n;
  },
  /** A file keeps the values that it was written with. */
  async replaceColumn(ledger, day, n) {
    const { table, column } = ledger;
    await ledger.db.run(`ALTER TABLE ${table} ADD next bigint; UPDATE ${table} SET next = ${column} + 1000;
      ALTER TABLE ${table} DROP ${column}; ALTER TABLE ${table} RENAME next TO ${column}`);
    ledger.mustNameColumns = true;
    if (n % 2) await STEPS.dumpAndRestore(ledger);
    // If no run has seen a rename, the old values are still under the former name, and the DBA must use that.
    const answer = (name) => ledger.db.call('walle_set_packed_column($1, $2)', [column, `${name} + 1000`]);
    await answer(ledger.formerColumns.at(-1) ?? column).catch((error) => {
      expect(error.message).toMatch(/column "\w+" does not exist/);
      return answer(column);
    });
    for (const row of ledger.rows) if (row.place !== 'archived') row.value += 1000;
  },
  async repair(ledger, day, value) {
    for (const row of ledger.at('live', day).slice(-1)) {
      await ledger.db.run(`UPDATE ${ledger.table} SET ${ledger.column} = ${(row.value = value)} WHERE id = $1`, [
        row.id,
      ]);
    }
  },
  async remove(ledger, day) {
    for (const row of ledger.at('live', day).slice(0, 1)) {
      await ledger.db.run(`DELETE FROM ${ledger.table} WHERE id = $1`, [row.id]);
      ledger.delete([row]);
    }
  },
  rewrite: ({ db, table }) => db.run(`VACUUM FULL ${table}`),
  rename: (ledger, day, n) => renameTable(ledger, `points_v${n}`),
  addColumn: ({ db, table }, day, n) => db.run(`ALTER TABLE ${table} ADD extra_${n} integer`),
  async renameColumn(ledger, day, n) {
    await ledger.db.run(`ALTER TABLE ${ledger.table} RENAME ${ledger.column} TO reading_${n}`);
    ledger.formerColumns.push(ledger.column);
    ledger.mustNameColumns ||= ledger.at('detached').length > 0;
    ledger.column = `reading_${n}`;
  },
  async retypeColumn({ db, table, column }, day, n) {
    await db.run(`ALTER TABLE ${table} ALTER ${column} TYPE ${n % 2 ? 'bigint' : 'numeric'}`);
    if (n % 2) await db.call('walle_set_packed_column($1, $2)', [column, column]);
  },
  detach: (ledger) => expire(ledger, 'detach', 'detached'),
  async packExpired(ledger) {
    await expire(ledger, 'pack', 'packed');
    ledger.move('detached', 'packed');
  },
  async pack(ledger, day) {
    await ledger.db.call('walle_pack_partition($1)', [day]);
    for (const place of ['live', 'detached']) ledger.move(place, 'packed', day);
  },
  async unpack(ledger, day) {
    if (!ledger.packedDays.has(day)) return;
    await ledger.db.call('walle_unpack_partition($1)', [day]);
    ledger.move('packed', 'live', day);
    ledger.held.add(day);
  },
  async archivePacked(ledger, day) {
    await STEPS.pack(ledger, day);
    await STEPS.archive(ledger, day);
  },
  async backUp(ledger, day) {
    if (!hasLiveOrPacked(ledger, day)) return;
    await succeed(ledger.db, ['archive', day, '--dir', ledger.dir]);
    ledger.backUp(day);
  },
  async archive(ledger, day) {
    if (ledger.at('detached').length > 0) {
      await succeed(ledger.db, ['archive', '--detached', '--dir', ledger.dir, '--drop']);
      ledger.move('detached', 'archived');
    }
    if (!hasLiveOrPacked(ledger, day)) return;
    await succeed(ledger.db, ['archive', day, '--dir', ledger.dir, '--drop']);
    for (const place of ['live', 'packed']) ledger.move(place, 'archived', day);
    ledger.held.delete(day);
  },
  async restore(ledger, day) {
    if (ledger.at('archived', day).length === 0) return;
    const renamed = ledger.mustNameColumns ? ledger.formerColumns : [];
    const flags = renamed.flatMap((name) => ['--column', `${name}=${ledger.column}`]);
    const command = ['restore', day, '--dir', ledger.dir, ...flags];
    if (ledger.packedDays.has(day)) {
      expect((await walle(ledger.db, command)).stderr).toContain('has packed rows');
      await STEPS.unpack(ledger, day);
    }
    await succeed(ledger.db, command);
    ledger.restore(day);
    ledger.held.add(day);
  },
  async dumpAndRestore(ledger) {
    if (!clientProgram('pg_dump')) return;
    ledger.db = await copyOf(ledger.db);
    ledger.mustNameColumns = true;
  },
  async reinstall(ledger) {
    await renameTable(ledger, 'points');
    await reinstall(ledger.db);
  },
};

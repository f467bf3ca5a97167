// What archive --drop and restore check of each table, if there are several, before they change the first.
import { checkArchive, type ArchiveOptions } from '../archive/archive';
import { filesOfGoneDay } from '../archive/gone';
import { checkDropOlderThan } from '../archive/older';
import { checkRestore, type RestoreOptions } from '../archive/restore';
import { AbsentDayError, withTransfer, type Transfer, type TransferOptions } from '../archive/session';
import { inTransaction } from '../db/query';
import type { NamedTable } from '../db/tables';
import type { DayTask, TableDays } from './each-day';
import { checkAll } from './each-table';
import { requireMayChange } from './managed-tables';

type DayCheck = (transfer: Transfer, day: string, range: DayTask['range']) => Promise<void>;

/** A table that gets few rows lacks some days of most ranges. So it is refused only if it has none of them. */
async function checkDays(transfer: Transfer, { days }: TableDays, check: DayCheck): Promise<void> {
  const absences: AbsentDayError[] = [];
  for (const day of days) {
    await check(transfer, day, [days[0] ?? day, days.at(-1) ?? day]).catch((error: unknown) => {
      if (!(error instanceof AbsentDayError)) throw error;
      absences.push(error);
    });
  }
  const [first] = absences;
  if (first && absences.length === days.length) throw first;
}

async function checkDaysOfAll(tables: TableDays[], options: TransferOptions, check: DayCheck): Promise<void> {
  if (tables.length === 1) return;
  await checkAll(tables, (each) =>
    withTransfer({ ...options, table: each.table }, (transfer) => checkDays(transfer, each, check)),
  );
}

export function checkRestores(tables: TableDays[], options: RestoreOptions): Promise<void> {
  return checkDaysOfAll(tables, options, (transfer, day) => checkRestore(transfer, day, options));
}

export function checkDropsOfDays(tables: TableDays[], options: ArchiveOptions): Promise<void> {
  return checkDaysOfAll(tables, options, async (transfer, day, range) => {
    if ((await filesOfGoneDay(transfer, day)).length === 0) await checkArchive(transfer, day, { ...options, range });
  });
}

/** Of the days beyond an age, or without one, of all that is detached. */
export async function checkDrops(tables: NamedTable[], options: ArchiveOptions, olderThan?: number): Promise<void> {
  if (tables.length === 1) return;
  await checkAll(tables, (table) =>
    withTransfer({ ...options, table: table.name }, async (transfer) => {
      await inTransaction(transfer.client, () => requireMayChange(transfer.client, table));
      await (olderThan === undefined ? checkArchive(transfer, null, options) : checkDropOlderThan(transfer, olderThan));
    }),
  );
}

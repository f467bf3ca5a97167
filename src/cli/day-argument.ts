// How a day, or a range of days, is written on the command line, and which days that means.
import { Argument } from 'commander';
import type { Client } from 'pg';
import { isDay } from '../day';
import { queryColumn, queryRows, queryValue } from '../db/query';
import type { ManagedTable } from '../db/table';
import { WalleError } from '../errors';
import { MAX_DAYS } from '../limits';
import { mayReadView } from '../watch/views';
import { formatCount } from './output';

const FORMS = "YYYY-MM-DD, YYYYMMDD, yesterday, today, tomorrow or a partition's name";
const DAYS_FROM_TODAY = new Map([
  ['yesterday', -1],
  ['today', 0],
  ['tomorrow', 1],
]);

type Spelling = { date: string } | { daysFromToday: number } | { name: string };

export interface DaysArgument {
  first: Spelling;
  /** Only a range has it. */
  last?: Spelling;
}

/** The days that a date with its year last could mean. */
function readingsOf(text: string): string[] {
  const [, a, b, year] = /^(\d\d?)\D(\d\d?)\D(\d{4})$/.exec(text) ?? /^(\d\d)(\d\d)(\d{4})$/.exec(text) ?? [];
  const readings = [
    [year, b, a],
    [year, a, b],
  ].map((parts) => parts.map((part = '') => part.padStart(2, '0')).join('-'));
  return [...new Set(readings)].filter(isDay);
}

function parseSpelling(typed: string): Spelling {
  const text = typed.trim();
  const daysFromToday = DAYS_FROM_TODAY.get(text.toLowerCase());
  if (daysFromToday !== undefined) return { daysFromToday };
  const date = text.replace(/^(\d{4})(\d\d)(\d\d)$/, '$1-$2-$3');
  if (isDay(date)) return { date };
  if (/\p{L}/u.test(text)) return { name: text };
  const readings = readingsOf(text);
  throw new WalleError(
    readings.length > 0
      ? `${JSON.stringify(typed)} has its year last, which countries read differently; write YYYY-MM-DD: ${readings.join(' or ')}`
      : `${JSON.stringify(typed)} is not a day; write ${FORMS}`,
  );
}

function parseDays(text: string): DaysArgument {
  const [first = '', last, ...more] = text.split('..');
  if (last === undefined) return { first: parseSpelling(first) };
  if (more.length > 0 || first.trim() === '' || last.trim() === '')
    throw new WalleError(`${JSON.stringify(text)} is not a range; write FIRST..LAST, such as 2026-03-01..yesterday`);
  return { first: parseSpelling(first), last: parseSpelling(last) };
}

export function daysArgument(name: '<days>' | '[days]' = '<days>'): Argument {
  const range = `FIRST..LAST takes both ends, and at most ${formatCount(MAX_DAYS)} days`;
  return new Argument(name, `${FORMS}; ${range}`).argParser(parseDays);
}

/** A table that exists is known by its bounds. The name itself is read only for a day that is gone or yet to come. */
async function dayOfName(client: Client, table: ManagedTable, typed: string): Promise<string> {
  const schema = `${table.schemaName}.`;
  const name = typed.startsWith(schema) ? typed.slice(schema.length) : typed;
  const packed = (await mayReadView(client, 'walle_packed'))
    ? 'UNION ALL SELECT parent, unnest(table_names), day FROM public.walle_packed'
    : '';
  const [found, ...others] = await queryRows<{ day: string | null; parent: string; isOwn: boolean }>(
    client,
    `SELECT to_char(day::timestamp, 'YYYY-MM-DD') AS day, parent::text, parent = $1::regclass AS "isOwn"
     FROM (SELECT parent, partition_name, day FROM public.walle_partitions
           UNION ALL SELECT parent, table_name, day FROM public.walle_detached ${packed}) AS known
     WHERE partition_name = $2 ORDER BY 3 DESC`,
    [table.name, name],
  );
  const quoted = JSON.stringify(typed);
  if (found?.isOwn) {
    if (/_(\d{4}_?\d\d_?\d\d_\d\d|\d{4}(w|_)?\d\d)$/.test(name) && !/_\d{4}_\d\d_\d\d$|_packed_/.test(name))
      throw new WalleError(
        `${quoted} is not one whole day, which is what commands take; write YYYY-MM-DD, or FIRST..LAST`,
      );
    if (others.some(({ isOwn, day }) => isOwn && day !== found.day))
      throw new WalleError(`${quoted} holds several days; write one as YYYY-MM-DD, or a range as FIRST..LAST`);
    if (found.day !== null) return found.day;
    throw new WalleError(`${quoted} is a catch-all partition, not a day; the view walle_strays shows its rows`);
  }
  const [, stem, ...date] = /^(.+)_(\d{4})_?(\d\d)_?(\d\d)$/s.exec(name) ?? [];
  if ((stem === table.tableName || stem === `${table.tableName}_packed`) && isDay(date.join('-')))
    return date.join('-');
  if (found) throw new WalleError(`${quoted} belongs to ${found.parent}; add --table ${found.parent}`);
  throw new WalleError(`${quoted} is neither a day nor a partition of ${table.name}; write ${FORMS}`);
}

async function dayOf(client: Client, table: ManagedTable, spelling: Spelling): Promise<string> {
  if ('date' in spelling) return spelling.date;
  if ('name' in spelling) return dayOfName(client, table, spelling.name);
  return queryValue(client, 'SELECT walle.iso(walle.today(walle.policy_of($1::regclass)) + $2::integer)', [
    table.name,
    spelling.daysFromToday,
  ]);
}

/** The days as YYYY-MM-DD, oldest first. */
export async function resolveDays(client: Client, table: ManagedTable, days: DaysArgument): Promise<string[]> {
  const first = await dayOf(client, table, days.first);
  if (days.last === undefined) return [first];
  const last = await dayOf(client, table, days.last);
  const count = (Date.parse(last) - Date.parse(first)) / 86_400_000 + 1;
  if (count < 1) throw new WalleError(`${first}..${last} runs backwards; write ${last}..${first}`);
  if (count > MAX_DAYS)
    throw new WalleError(
      `${first}..${last} is ${formatCount(count)} days, and the limit is ${formatCount(MAX_DAYS)}; check the years, or split it`,
    );
  return queryColumn(
    client,
    `SELECT to_char(($1::date + n)::timestamp, 'YYYY-MM-DD') FROM generate_series(0, $2::integer - 1) AS n`,
    [first, count],
  );
}

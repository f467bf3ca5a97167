import { archiveDay, restoreDay, type TransferOptions } from '../../src';
import { quoteText } from '../../src/db/quote';
import { dayMs, isoDay } from '../contenders';
import { queryOf } from '../summarizing';
import type { Feature, Use } from './feature';
import type { Subject } from './subjects';

const DAYS_AHEAD = 7;

const rowsOn = ({ table, key, startOf }: Subject, day: number): string =>
  `EXISTS (SELECT FROM ${table} WHERE ${key} >= ${startOf(day)} AND ${key} < ${startOf(day + 1)})`;
const hasPartition = (day: number): string =>
  `EXISTS (SELECT FROM walle_partitions WHERE kind = 'day' AND day = '${isoDay(day)}')`;
const isPacked = (day: number): string => `EXISTS (SELECT FROM walle_packed WHERE day = '${isoDay(day)}')`;
const isOfKind = ({ table }: Subject, kind: 'p' | 'r'): string =>
  `(SELECT relkind = '${kind}' FROM pg_class WHERE oid = '${table}'::regclass)`;

const once = (name: string, CLI: string[], effect: string): Feature => ({
  name,
  once: true,
  use: () => ({ CLI, effect }),
});

/** A feature that takes a day, which is `first` in turn 0 and one later in each further turn. */
function daily(name: string, first: number, use: (day: number, date: string) => Use): Feature {
  return { name, use: (turn) => use(first + turn, isoDay(first + turn)) };
}

function adopting(subject: Subject): Feature[] {
  const { table, key, deviceColumn } = subject;
  const convert = ['convert', '--no-cron', '--table', table, '--key', key, '--device-column', deviceColumn];
  return [once('convert', convert, isOfKind(subject, 'p')), once('split', ['split'], hasPartition(-2))];
}

function creating(turns: number): Feature[] {
  return [
    daily('ensure, with one day missing', DAYS_AHEAD + 1, (day) => ({
      SQL: `SELECT * FROM walle_ensure_partitions(${day})`,
      client: (walle) => walle.ensurePartitions(day),
      effect: hasPartition(day),
    })),
    daily('create a day', DAYS_AHEAD + 1 + turns, (day, date) => ({
      SQL: `SELECT * FROM walle_create_partition('${date}')`,
      client: (walle) => walle.createPartitions(date, date),
      CLI: ['create', date],
      effect: hasPartition(day),
    })),
  ];
}

function removing(subject: Subject, turns: number): Feature[] {
  return [
    daily('set the retention', -subject.days - turns, (day) => ({
      SQL: `SELECT * FROM walle_set_retention(${-day})`,
      client: (walle) => walle.setRetention(-day),
      CLI: ['retention', String(-day)],
      effect: `(SELECT keep_days = ${-day} FROM walle_policies)`,
    })),
    daily('enforce it on one day (the CLI by maintain)', -subject.days, (day) => ({
      before: `SELECT FROM walle_set_retention(${-day - 1})`,
      SQL: 'SELECT * FROM walle_enforce_retention()',
      client: (walle) => walle.enforceRetention(),
      CLI: ['maintain'],
      effect: `NOT ${rowsOn(subject, day)}`,
    })),
    daily('drop a day', turns - subject.days, (day, date) => ({
      SQL: `SELECT * FROM walle_drop_partition('${date}')`,
      client: (walle) => walle.dropPartition(date),
      CLI: ['drop', date],
      effect: `NOT ${rowsOn(subject, day)}`,
    })),
  ];
}

function history({ table, firstDevice }: Subject, name: string, day: number): Feature {
  const [from, until] = [dayMs(day), dayMs(day + 1)];
  return {
    name,
    use: (turn) => ({
      SQL: `SELECT * FROM walle_history_of(NULL::${table}, ${from}, ${until}, ${firstDevice + turn})`,
      client: (walle) => walle.history({ from, until, imei: firstDevice + turn }),
    }),
  };
}

/** The reads and the erasure come while some days are packed. */
function packing(subject: Subject, turns: number): Feature[] {
  const { table, firstDevice } = subject;
  const first = -1 - turns;
  return [
    daily('pack a day', first, (day, date) => ({
      SQL: `SELECT * FROM walle_pack_partition('${date}')`,
      client: (walle) => walle.packPartition(date),
      CLI: ['pack', date],
      effect: isPacked(day),
    })),
    history(subject, 'history of a device’s live day', -1),
    history(subject, 'history of a device’s packed day', first),
    {
      name: 'a device’s latest row',
      use: (turn) => ({
        SQL: `SELECT * FROM walle_latest_of(NULL::${table}, ${firstDevice + turn})`,
        client: (walle) => walle.latestPoint(firstDevice + turn),
      }),
    },
    {
      name: 'erase a device',
      use: (turn) => ({
        SQL: `SELECT * FROM walle_erase_device(${firstDevice + turn})`,
        client: (walle) => walle.eraseDevice(firstDevice + turn),
        CLI: ['erase', String(firstDevice + turn)],
        effect: `NOT EXISTS (SELECT FROM walle_history_of(NULL::${table}, NULL, NULL, ${firstDevice + turn}))`,
      }),
    },
    daily('unpack a day', first, (day, date) => ({
      SQL: `SELECT * FROM walle_unpack_partition('${date}')`,
      client: (walle) => walle.unpackPartition(date),
      CLI: ['unpack', date],
      effect: rowsOn(subject, day),
    })),
  ];
}

function archiving(subject: Subject, turns: number, transfer: TransferOptions): Feature[] {
  const first = -1 - 2 * turns;
  return [
    daily('archive and drop a day', first, (day, date) => ({
      client: () => archiveDay(date, { ...transfer, drop: true }),
      CLI: ['archive', date, '--drop', '--dir', transfer.dir],
      effect: `NOT ${rowsOn(subject, day)}`,
    })),
    daily('restore a day', first, (day, date) => ({
      client: () => restoreDay(date, transfer),
      CLI: ['restore', date, '--dir', transfer.dir],
      effect: rowsOn(subject, day),
    })),
  ];
}

function summarizing({ summary }: Subject): Feature[] {
  const query = queryOf(summary);
  const nameFor = (turn: number): string => `${summary.name}_${turn}`;
  return [
    {
      name: 'set a summary and compute every day',
      use: (turn) => ({
        before: 'SELECT walle_remove_summary(name) FROM walle_summaries',
        SQL: `SELECT FROM walle_set_summary('${nameFor(turn)}', ${quoteText(query)});
              SELECT * FROM walle_refresh_summary('${nameFor(turn)}')`,
        client: (walle) => walle.setSummary(nameFor(turn), query).then(() => walle.refreshSummary(nameFor(turn))),
        effect: `EXISTS (SELECT FROM ${nameFor(turn)} WHERE day = '${isoDay(-1)}')`,
      }),
    },
    {
      name: 'read a week of a summary, up to this moment',
      use: (turn) => ({
        before:
          turn > 0
            ? undefined
            : `SELECT walle_remove_summary(name) FROM walle_summaries;
               SELECT FROM walle_set_summary('${summary.name}', ${quoteText(query)});
               SELECT FROM walle_refresh_summary('${summary.name}')`,
        SQL: `SELECT * FROM walle_summary(NULL::${summary.name}, '${isoDay(-7)}')`,
        client: (walle) => walle.summary(summary.name, isoDay(-7)),
      }),
    },
  ];
}

const WATCHING: Feature[] = [
  {
    name: 'health',
    // No jobs are scheduled, which is a finding.
    use: () => ({
      SQL: 'SELECT * FROM walle_health()',
      client: (walle) => walle.health(),
      CLI: ['health'],
      exitCodes: [0, 1, 2],
    }),
  },
  {
    name: 'status (SQL and the client list the partitions)',
    use: () => ({ SQL: 'SELECT * FROM walle_partitions', client: (walle) => walle.partitions(), CLI: ['status'] }),
  },
];

/** In the order in which they can follow each other. The subject needs two days more than four times `turns`. */
export function featuresOf(subject: Subject, turns: number, transfer: TransferOptions): Feature[] {
  const { table, unindexed } = subject;
  return [
    ...adopting(subject),
    ...creating(turns),
    ...removing(subject, turns),
    ...packing(subject, turns),
    ...archiving(subject, turns, transfer),
    ...summarizing(subject),
    ...WATCHING,
    once(
      'index',
      ['index', `CREATE INDEX added ON ${table} (${unindexed})`],
      `EXISTS (SELECT FROM pg_index WHERE indexrelid = to_regclass('added') AND indisvalid)`,
    ),
    once('revert', ['revert', '--table', table], isOfKind(subject, 'r')),
  ];
}

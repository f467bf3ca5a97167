import type { Command } from 'commander';
import { withConnection } from '../../db/connect';
import { WalleError } from '../../errors';
import { advise, explain, startUpCosts, type PlanReport } from '../../explain';
import { describeScan } from '../../explain/matchers';
import { packedNear, type PackedDays } from '../../explain/packed';
import { addCommand, connectionsFrom, wholeNumber, type ConnectionOptions } from '../context';
import { formatAmount, say, sayJson, wrap } from '../output';

const MOST_LINES = 12;

interface ExplainFlags extends ConnectionOptions {
  analyze?: boolean;
  param?: string[];
  maxPartitions?: number;
  json?: boolean;
}

function describeDays(kind: string, { table, days, first, last, isRead, call }: PackedDays): string {
  const span = `${formatAmount(days, `${kind} day`)} (${[...new Set([first, last])].join('..')})`;
  return isRead
    ? `${table} has ${span}; ${call.replace(/\(.*/s, '')} reads those in its range.`
    : `${table} has ${span}, which this query does not see. Read them with ${call}.`;
}

function printReport(report: PlanReport, elsewhere: Record<string, PackedDays[]>): void {
  if (report.tables.length === 0) say('The query reads no partition.');
  for (const { name, partitionsRead, partitionsTotal } of report.tables) {
    say(`${name}: reads ${partitionsRead} of ${partitionsTotal} partitions`);
    const scans = report.scans
      .filter(({ parent }) => parent === name)
      .sort((a, b) => Number(a.isTiny) - Number(b.isTiny));
    const lines = [...new Set(scans.map((scan) => `${describeScan(scan)}${scan.isTiny ? ' (tiny)' : ''}`))];
    for (const line of lines.slice(0, MOST_LINES)) say(`  ${line}`);
    if (lines.length > MOST_LINES) say(`  and ${lines.length - MOST_LINES} more`);
  }
  for (const [kind, tables] of Object.entries(elsewhere))
    for (const each of tables) say(wrap(describeDays(kind, each)));
  if (report.shards !== undefined) say(`It is sent to ${report.shards} of the table’s shards.`);
  if (report.prunedAtRunTime > 0) say(`${report.prunedAtRunTime} more are planned, then pruned when the query runs.`);
  for (const { why, rewrite } of advise(report))
    say(`\n${wrap(`${why}.`, 'Why: ')}\nCompare the bare column with its own type, like this:\n  ${rewrite}`);
  for (const { why, setting } of startUpCosts(report))
    say(`\n${wrap(`${why}.`, 'Slow start: ')}\nFor queries like this one, in their session or role:\n  ${setting}`);
}

async function runExplain(sql: string, flags: ExplainFlags): Promise<void> {
  const [report, elsewhere] = await withConnection(connectionsFrom(flags).connection, async (client) => {
    const plan = await explain(client, sql, { analyze: flags.analyze, timing: true, params: flags.param });
    return [
      plan,
      { packed: await packedNear(client, plan), detached: await packedNear(client, plan, 'detached') },
    ] as const;
  });
  if (flags.json) sayJson({ ...report, advice: advise(report), startUp: startUpCosts(report), ...elsewhere });
  else printReport(report, elsewhere);
  if (flags.maxPartitions !== undefined && report.partitions.length > flags.maxPartitions) {
    throw new WalleError(
      `the query reads ${report.partitions.length} partitions, and the limit is ${flags.maxPartitions}`,
    );
  }
}

export function addCommands(program: Command): void {
  addCommand(
    program,
    'explain',
    'say which partitions and indexes a query uses, and why it does not prune',
    'walle explain "SELECT * FROM points WHERE timestamp > 1772496000"',
  )
    .argument('<sql>', 'one statement')
    .option('--analyze', 'run it, read-only, to see run-time pruning and a slow start')
    .option('--param <value>', 'a value for $1, $2, ...; repeat for each', (value, earlier: string[] | undefined) => [
      ...(earlier ?? []),
      value,
    ])
    .option('--max-partitions <n>', 'exit 1 if it reads more', wholeNumber(0, 1_000_000))
    .option('--json', 'print JSON')
    .action(runExplain);
}

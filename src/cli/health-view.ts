// How health is shown: every check, or a line for each table and then the problems.
import { STATUSES, isOfJob, severity, type Finding, type HealthStatus } from '../watch/health';
import { STATUS_STYLES, paint } from './colour';
import { formatAmount, wrap } from './output';

export function formatVerdict(status: HealthStatus, width = 0): string {
  return paint(STATUS_STYLES[status], (status === 'ok' ? status : status.toUpperCase()).padEnd(width));
}

export function worstOf(findings: Finding[]): HealthStatus {
  return STATUSES[severity(findings)] ?? 'fail';
}

function subjectOf(finding: Finding): string {
  return finding.table ?? (isOfJob(finding) ? 'jobs' : 'database');
}

/** In the order in which each key first comes. */
function groupBy(findings: Finding[], keyOf: (finding: Finding) => string): Map<string, [Finding, ...Finding[]]> {
  const groups = new Map<string, [Finding, ...Finding[]]>();
  for (const finding of findings) groups.set(keyOf(finding), [...(groups.get(keyOf(finding)) ?? []), finding]);
  return groups;
}

function formatCheck({ status, check, detail }: Finding): string {
  return wrap(detail, `  ${formatVerdict(status, 5)} ${check.padEnd(12)} `);
}

function fixWithoutTable({ hint, table }: Finding): string {
  return (table === null ? hint : hint?.replaceAll(table, '')) ?? '';
}

/** A fix is never wrapped, so that it can be pasted. Of those that differ only in their table, one stands for all. */
function formatFixes(findings: Finding[]): string[] {
  const alike = groupBy(
    findings.filter(({ hint }) => hint !== null),
    fixWithoutTable,
  );
  return [...alike.values()].flatMap(([first, ...others]) => [
    `        fix: ${first.hint ?? ''}`,
    ...(others.some(({ hint }) => hint !== first.hint)
      ? [`             and the same for ${formatAmount(others.length, 'other table')}`]
      : []),
  ]);
}

export function formatFindings(findings: Finding[]): string[] {
  return [...groupBy(findings, subjectOf)].flatMap(([subject, own]) => [
    paint('bold', subject),
    ...own.flatMap((finding) => [formatCheck(finding), ...formatFixes([finding])]),
  ]);
}

function tablesIn(findings: Finding[]): Set<string> {
  return new Set(findings.flatMap(({ table }) => table ?? []));
}

/** Problems of one check belong together if they read the same, or else if they have the same fix. */
function groupAlike(problems: Finding[]): [Finding, ...Finding[]][] {
  const kindOf = (each: Finding): string => `${each.status} ${isOfJob(each) ? 'job' : each.check}`;
  const wordsOf = (each: Finding): string => `${kindOf(each)} says ${each.detail}`;
  const byWords = groupBy(problems, wordsOf);
  const isShared = (each: Finding): boolean => byWords.get(wordsOf(each))?.length !== 1 || each.table === null;
  const keyOf = (each: Finding): string =>
    isShared(each) ? wordsOf(each) : `${kindOf(each)} ${fixWithoutTable(each)}`;
  return [...groupBy(problems, keyOf).values()];
}

function formatAlike(alike: [Finding, ...Finding[]]): string[] {
  const [first] = alike;
  const withTable = (each: Finding): Finding =>
    each.detail.startsWith(subjectOf(each)) ? each : { ...each, detail: `${subjectOf(each)}: ${each.detail}` };
  const told = alike.every(({ detail }) => detail === first.detail)
    ? [{ ...first, check: isOfJob(first) && alike.length > 1 ? 'both jobs' : first.check }]
    : alike.map(withTable);
  return [...told.map(formatCheck), ...formatFixes(alike)];
}

/** What is not ok, failures first. A problem that several tables share, or both jobs, is told once. */
export function formatProblems(findings: Finding[]): string[] {
  const problems = findings.filter(({ status }) => status !== 'ok').sort((a, b) => severity([b]) - severity([a]));
  const sections = new Map<string, string[]>();
  for (const alike of groupAlike(problems)) {
    const subjects = [...new Set(alike.map(subjectOf))];
    const isOfAll = subjects.length > 2 && subjects.length === tablesIn(findings).size;
    const heading = isOfAll ? `all ${subjects.length} tables` : subjects.join(', ');
    sections.set(heading, [...(sections.get(heading) ?? []), ...formatAlike(alike)]);
  }
  return [...sections].flatMap(([heading, lines]) => ['', paint('bold', wrap(heading)), ...lines]);
}

/** The checks that did not pass, or else the one figure that matters most. */
function sumUp(findings: Finding[]): string {
  const failed = findings.filter(({ status }) => status !== 'ok').map(({ check }) => check);
  if (failed.length > 0) return [...new Set(failed)].join(', ');
  const telling = findings.filter(({ check }) => ['headroom', 'operation', 'job_create'].includes(check));
  return telling.at(-1)?.detail ?? '';
}

export function hasSeveralTables(findings: Finding[]): boolean {
  return tablesIn(findings).size > 1;
}

export const WHERE_THE_DETAIL_IS = '--table NAME gives the detail of one table, and --all of each.';

export function formatHealthOverview(findings: Finding[]): string[] {
  const subjects = groupBy(findings, subjectOf);
  const width = Math.max(...[...subjects.keys()].map(({ length }) => length));
  return [
    ...[...subjects].map(([subject, own]) =>
      wrap(sumUp(own), `${formatVerdict(worstOf(own), 5)} ${subject.padEnd(width)}  `),
    ),
    WHERE_THE_DETAIL_IS,
    ...formatProblems(findings),
  ];
}

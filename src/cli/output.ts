import { stripVTControlCharacters } from 'node:util';
import Table from 'cli-table3';
import prettyBytes from 'pretty-bytes';
import wrapAnsi from 'wrap-ansi';
import { errorWithDetail } from '../errors';
import { inTypedTerms } from './terms';

/** What each line begins with, while one of several tables is being worked on. */
let whose = '';

/** Every line that `work` says or warns of begins with the table's name, or without a `label` with none. */
export async function speakingOf<Result>(label: string | undefined, work: () => Promise<Result>): Promise<Result> {
  const before = whose;
  whose = label === undefined ? '' : `${label}: `;
  try {
    return await work();
  } finally {
    whose = before;
  }
}

function attributed(text: string): string {
  return text.replace(/^.+/gm, (line) => (line.startsWith(whose) ? line : whose + line));
}

export function say(line = ''): void {
  process.stdout.write(`${attributed(line)}\n`);
}

/** Apart from the output, which a program may be reading. */
export function complain(message: string): void {
  process.stderr.write(`walle: ${withoutPasswords(attributed(message))}\n`);
}

export function warn(message: string): void {
  process.stderr.write(`walle: warning: ${withoutPasswords(attributed(message))}\n`);
}

/** A line on stderr that is neither a warning nor the command's error. */
export function sayAside(line: string): void {
  process.stderr.write(`${attributed(line)}\n`);
}

export function sayJson(value: unknown): void {
  say(JSON.stringify(value, null, 2));
}

export function formatCount(count: number | null): string {
  return count?.toLocaleString('en') ?? '?';
}

/** In PostgreSQL's units, where a kB is 1,024 bytes, so that it agrees with health and the views. */
export function formatBytes(bytes: number | null): string {
  return bytes === null ? '?' : prettyBytes(bytes, { binary: true }).replace('iB', 'B');
}

/** Such as `1 day` or `1,200 rows`. */
export function formatAmount(count: number | null, noun: string): string {
  return `${formatCount(count)} ${noun}${count === 1 ? '' : 's'}`;
}

export function formatMoment(moment: Date, precision: 'minutes' | 'seconds' = 'minutes'): string {
  return `${moment
    .toISOString()
    .slice(0, precision === 'minutes' ? 16 : 19)
    .replace('T', ' ')} UTC`;
}

/** A total is unknown if any of its parts is. */
export function sumOf(amounts: (number | null)[]): number | null {
  return amounts.reduce((total, amount) => (total === null || amount === null ? null : total + amount), 0);
}

/** Wraps text to the terminal after `lead`. Piped text stays on one line, for grep. */
export function wrap(text: string, lead = ''): string {
  if (!process.stdout.isTTY) return lead + text;
  const indent = stripVTControlCharacters(lead).length;
  // A terminal that was never given a size reports 0 columns.
  const width = Math.max(20, (process.stdout.columns || 80) - indent - whose.length);
  return lead + wrapAnsi(text, width).replaceAll('\n', `\n${' '.repeat(indent)}`);
}

/** Error text can quote what was typed, and that can be a URL with a password. */
export function withoutPasswords(text: string): string {
  return text.replace(/(:\/\/[^:/\s]*:)\S*@/g, '$1***@').replace(/(password=)[^&\s'"]+/gi, '$1***');
}

/** One line: what went wrong, then the fix. */
export function describeError(error: unknown): string {
  return withoutPasswords(inTypedTerms(error, errorWithDetail(error)).replace(/\s*\n\s*/g, ' '));
}

const BORDERS = ['top', 'top-mid', 'top-left', 'top-right', 'bottom', 'bottom-mid', 'bottom-left', 'bottom-right'];
const RULES = ['left', 'left-mid', 'mid', 'mid-mid', 'right', 'right-mid'];

/** Plain aligned columns, which read the same in a terminal and through a pipe. */
export function formatTable(head: string[], rows: string[][], alignments: Table.HorizontalAlignment[] = []): string {
  const table = new Table({
    head,
    colAligns: alignments,
    chars: { ...Object.fromEntries([...BORDERS, ...RULES].map((name) => [name, ''])), middle: '  ' },
    style: { head: [], border: [], 'padding-left': 0, 'padding-right': 0 },
  });
  for (const row of rows) table.push(row);
  return table.toString().replace(/ +$/gm, '');
}

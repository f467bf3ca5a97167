import Table from 'cli-table3';
import { DatabaseError } from 'pg';
import prettyBytes from 'pretty-bytes';
import wrapAnsi from 'wrap-ansi';
import { errorMessage } from '../errors';

export function say(line = ''): void {
  process.stdout.write(`${line}\n`);
}

export function sayJson(value: unknown): void {
  say(JSON.stringify(value, null, 2));
}

export function formatCount(count: number | null): string {
  return count?.toLocaleString('en') ?? '?';
}

export function formatBytes(bytes: number | null): string {
  return bytes === null ? '?' : prettyBytes(bytes);
}

/** Wraps text to the terminal after `lead`. Piped text stays on one line, for grep. */
export function wrap(text: string, lead = ''): string {
  if (!process.stdout.isTTY) return lead + text;
  return (
    lead +
    wrapAnsi(text, Math.max(20, process.stdout.columns - lead.length)).replaceAll('\n', `\n${' '.repeat(lead.length)}`)
  );
}

/** Error text can quote what was typed, and that can be a URL with a password. */
export function withoutPasswords(text: string): string {
  return text.replace(/(:\/\/[^:/\s]*:)\S*@/g, '$1***@').replace(/(password=)[^&\s'"]+/gi, '$1***');
}

/** One line: what went wrong, then the fix. */
export function describeError(error: unknown): string {
  const parts = error instanceof DatabaseError ? [error.message, error.detail, error.hint] : [errorMessage(error)];
  const sentences = parts
    .filter((part) => part !== undefined)
    .map((part, at, all) => (at < all.length - 1 ? part.replace(/\.?$/, '.') : part));
  return withoutPasswords(sentences.join(' ').replace(/\s*\n\s*/g, ' '));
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

// A pattern for tables is written like a name in SQL, in which * and ? outside double quotes are wildcards, as in psql.

/** One side of the dot. */
interface Part {
  /** What it is if the wildcards are taken for letters. */
  text: string;
  expression: string;
}

export interface TablePattern {
  /** The parts of the name that it would be if it were no pattern. */
  asName: string[];
  /** Without a schema, it matches the tables on the search path. */
  matches: (table: { schemaName: string; tableName: string; isVisible: boolean }) => boolean;
}

const QUOTED = /"((?:[^"]|"")*)"/g;
const TOKEN = /"((?:[^"]|"")*)"|\s*\.\s*|./gsu;
const WILDCARDS: Record<string, string | undefined> = { '*': '.*', '?': '.' };

const escaped = (text: string): string => text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');

/** PostgreSQL folds only the letters of ASCII. */
const folded = (text: string): string => text.replace(/[A-Z]/g, (letter) => letter.toLowerCase());

export function hasWildcard(typed: string): boolean {
  return /[*?]/.test(typed.replace(QUOTED, ''));
}

function partsOf(typed: string, keepsCase: boolean): Part[] {
  let part: Part = { text: '', expression: '' };
  const parts = [part];
  for (const [token, quoted] of typed.trim().matchAll(TOKEN)) {
    if (token.trim() === '.') {
      parts.push((part = { text: '', expression: '' }));
      continue;
    }
    const text = quoted?.replaceAll('""', '"') ?? (keepsCase ? token : folded(token));
    part.text += text;
    part.expression += WILDCARDS[token] ?? escaped(text);
  }
  return parts;
}

export function readPattern(typed: string, keepsCase = false): TablePattern {
  const parts = partsOf(typed, keepsCase);
  const [table, schema, ...more] = parts.map(({ expression }) => new RegExp(`^${expression}$`, 'su')).reverse();
  return {
    asName: parts.map(({ text }) => text),
    matches: ({ schemaName, tableName, isVisible }) =>
      more.length === 0 && table?.test(tableName) === true && (schema?.test(schemaName) ?? isVisible),
  };
}

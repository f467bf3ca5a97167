import type { Statement } from './statements';

export const SEAMS = 'core/seams.sql';

/** From CREATE to the opening quote, and from there to the closing one. */
const PIECES = /^(CREATE [^]*? AS \$\$\n)([^]*) \$\$;$/m;

export const isFilling = ({ path }: Statement): boolean => path !== SEAMS && path.endsWith('/seams.sql');

function blockOf({ path, text, name }: Statement, head: string | undefined): string {
  const [, ownHead, body = ''] = PIECES.exec(text) ?? [];
  if (ownHead !== head) throw new Error(`${name ?? ''} in sql/${path} must begin as a function in sql/${SEAMS} does`);
  if (/\bRETURN;/.test(body)) throw new Error(`a RETURN in ${name ?? ''} in sql/${path} would skip the other features`);
  return `-- sql/${path}\n${body};\n`.replace(/^(?=.)/gm, '  ');
}

/** Gives each of the core's seams the bodies that other features have for it, as blocks of its own body. */
export function withSeamsFilled(statements: readonly Statement[]): Statement[] {
  const seams = new Map(statements.filter(({ path }) => path === SEAMS).map(({ name, text }) => [name, text]));
  const blocks = statements
    .filter((statement) => isFilling(statement) && statement.name !== undefined)
    .map((filling) => ({ ...filling, text: blockOf(filling, PIECES.exec(seams.get(filling.name) ?? '')?.[1]) }));
  return statements
    .filter((statement) => !isFilling(statement))
    .map((statement) => {
      const own = blocks.filter(({ name }) => name === statement.name).map(({ text }) => text);
      return own.length === 0
        ? statement
        : { ...statement, text: statement.text.replace(/END \$\$;$/, (end) => own.join('') + end) };
    });
}

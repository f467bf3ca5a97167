import type { SqlFile } from './sources';

/** A definition in the engine, with the comments before it and the COMMENT ON and GRANT after it. */
export interface Statement extends SqlFile {
  /** Of the routine, view or type. The comment at the top of a file has none. */
  readonly name?: string;
  /** The other objects of walle's that it names. */
  readonly names: readonly string[];
  /** Those that must exist when it is run. A body that is a string is resolved only when it is called. */
  readonly needs: readonly string[];
}

const START = /\n\n(?=(?:--.*\n)*CREATE (?:OR REPLACE|TYPE) )/;
const HEAD = /^CREATE (?:OR REPLACE (?:FUNCTION|PROCEDURE|VIEW)|TYPE) (\w+\.\w+)/m;
const REMARKS = /^\s*--.*$|^COMMENT ON [^]*?';$/gm;
/** A name after CALL in a string is a command for pg_cron, and one in current_setting is a setting's. */
const NAME = /(?<!CALL (?=public)|(?:_setting|set_config)\(\s*')\b(?:walle|public)\.\w+/g;

export function namesIn(code: string): string[] {
  return [...new Set(code.match(NAME))];
}

export function statementsOf({ path, text: whole }: SqlFile): Statement[] {
  return whole.split(START).map((text) => {
    const code = text.replace(REMARKS, '');
    const name = HEAD.exec(code)?.[1];
    const others = (within: string): string[] => namesIn(within).filter((other) => other !== name);
    return { path, text, name, names: others(code), needs: others(code.split(/ AS \$\w*\$$/m)[0] ?? '') };
  });
}

/** As they are written, except that each comes after those that it needs. So a file can begin with its entry point. */
export function inInstallOrder(statements: readonly Statement[]): Statement[] {
  const byName = new Map(statements.map((statement) => [statement.name, statement]));
  const seen = new Set<Statement>();
  const withNeeds = (statement: Statement | undefined): Statement[] => {
    if (statement === undefined || seen.has(statement)) return [];
    seen.add(statement);
    return [...statement.needs.flatMap((name) => withNeeds(byName.get(name))), statement];
  };
  return statements.flatMap(withNeeds);
}

/** Joins the statements that follow each other in one file. */
export function asSections(statements: readonly SqlFile[]): SqlFile[] {
  const sections: SqlFile[] = [];
  for (const { path, text } of statements) {
    const earlier = sections.at(-1)?.path === path ? sections.pop() : undefined;
    sections.push({ path, text: earlier === undefined ? text : `${earlier.text}\n\n${text}` });
  }
  return sections;
}

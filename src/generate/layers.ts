import type { SqlFile } from './sources';

/** A routine of the engine, with the others that it names. */
export interface Routine {
  readonly name: string;
  readonly file: SqlFile;
  readonly calls: readonly string[];
  /** A body that is not a string is resolved when it is created, so what it calls must exist by then. */
  readonly isBound: boolean;
}

const DEFINITION = /^(?=CREATE OR REPLACE )/m;
const HEAD = /^CREATE OR REPLACE (?:FUNCTION|PROCEDURE|VIEW) (\w+\.\w+)/;
/** A name after CALL in a string is a command for pg_cron, not a call. */
const CALL = /(?<!'CALL )\b(?:walle|public)\.\w+(?=\()/g;

export function routinesOf(files: readonly SqlFile[]): Routine[] {
  return files.flatMap((file) =>
    file.text
      .replace(/^\s*--.*$|^COMMENT ON [^]*?';$/gm, '')
      .split(DEFINITION)
      .flatMap((text) => {
        const name = HEAD.exec(text)?.[1];
        if (name === undefined) return [];
        const calls = [...new Set(text.match(CALL))].filter((called) => called !== name);
        return [{ name, file, calls, isBound: !text.includes(' AS $$') }];
      }),
  );
}

/** The layers in order. Within a folder, a file comes after those that its bound routines call. */
export function inInstallOrder(files: readonly SqlFile[]): SqlFile[] {
  const routines = routinesOf(files);
  const homes = new Map(routines.map(({ name, file }) => [name, file]));
  const seen = new Set<SqlFile>();
  const after = (file: SqlFile | undefined): SqlFile[] => {
    if (file === undefined || seen.has(file)) return [];
    seen.add(file);
    const needed = routines.filter((routine) => routine.file === file && routine.isBound).flatMap(({ calls }) => calls);
    return [...needed.flatMap((name) => after(homes.get(name))), file];
  };
  return files.flatMap(after);
}

const folderOf = ({ path }: SqlFile): string => path.slice(0, path.lastIndexOf('/'));

/** Each call that goes neither to its own folder nor to an earlier layer. Without those, folders form no cycle. */
export function wrongWayCalls(files: readonly SqlFile[]): string[] {
  const routines = routinesOf(files);
  const homes = new Map(routines.map(({ name, file }) => [name, file]));
  return routines.flatMap(({ name, file, calls }) =>
    calls.flatMap((called) => {
      const home = homes.get(called) ?? file;
      const isAllowed = folderOf(home) === folderOf(file) || parseInt(home.path) < parseInt(file.path);
      return isAllowed ? [] : [`${name} in sql/${file.path} calls ${called} in sql/${home.path}`];
    }),
  );
}

// Who may call whom in sql/.
import { dirname } from 'node:path/posix';
import { FEATURES, type Feature } from '../../src/generate/features';
import { SEAMS, isFilling } from '../../src/generate/seams';
import type { SqlFile } from '../../src/generate/sources';
import { statementsOf } from '../../src/generate/statements';

/** What only opens older formats. It is called from within history, and builds on history. */
const OLDER = 'history/older';
const ASKS_FOR_FORMAT = /\bformat (=|<|>|IS|IN|WHEN)/;

/** The migrations make every table. Those that are not listed here are the core's. */
const TABLES: [name: string, folder: string][] = [
  ['walle.part', 'history/catalog'],
  ['walle.format_1_source', OLDER],
  ['walle.reader', 'history/read'],
  ['walle.archive', 'archive'],
  ['walle.operation', 'operations'],
];

interface Call {
  readonly from: string;
  readonly to: string;
  readonly description: string;
}

const featureOf = (folder: string): Feature => folder.split('/')[0] as Feature;

/** The calls from one folder to another. A seam belongs to no folder: any may call it, and it calls nothing. */
function callsBetweenFolders(files: readonly SqlFile[]): Call[] {
  const statements = files.flatMap(statementsOf).filter(({ path }) => path !== SEAMS);
  const own = statements.filter((statement) => !isFilling(statement));
  const homes = new Map([...own.map(({ name, path }) => [name, dirname(path)] as const), ...TABLES]);
  return statements.flatMap(({ name = '', path, names }) =>
    names.flatMap((called) => {
      const [from, to] = [dirname(path), homes.get(called)];
      if (to === undefined || to === from) return [];
      return [{ from, to, description: `${name} in sql/${path} names ${called} of sql/${to}` }];
    }),
  );
}

function isAllowed({ from, to }: Call): boolean {
  return [featureOf(from), ...FEATURES[featureOf(from)]].includes(featureOf(to));
}

/** The calls that lead from a folder back to it, by the shortest way; none if there is no such way. */
function circleThrough(folder: string, calls: readonly Call[]): Call[] {
  const ways = new Map<string, Call[]>([[folder, []]]);
  for (const [reached, way] of ways) {
    for (const call of calls.filter(({ from }) => from === reached)) {
      if (call.to === folder) return [...way, call];
      if (!ways.has(call.to)) ways.set(call.to, [...way, call]);
    }
  }
  return [];
}

/** The others ask walle.is_in_store, so that the day an old format goes, only that folder changes. */
export function faultsOfFormats(files: readonly SqlFile[]): string[] {
  return files
    .filter(({ path, text }) => dirname(path) !== OLDER && ASKS_FOR_FORMAT.test(text))
    .map(({ path }) => `sql/${path} asks for a packing format, which only sql/${OLDER} may`);
}

export function faultsOfFolders(files: readonly SqlFile[]): string[] {
  const calls = callsBetweenFolders(files);
  const allowed = calls.filter((call) => isAllowed(call) && call.to !== OLDER);
  const [circle] = [...new Set(allowed.map(({ from }) => from))]
    .map((folder) => circleThrough(folder, allowed))
    .filter(({ length }) => length > 0)
    .sort((a, b) => a.length - b.length);
  return [
    ...calls
      .filter((call) => !isAllowed(call))
      .map(({ from, description }) => `${description}, which sql/${featureOf(from)} may not`),
    circle && `folders call each other in a circle: ${circle.map(({ description }) => description).join('; ')}`,
  ].filter((fault) => typeof fault === 'string');
}

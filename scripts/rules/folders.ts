// Who may call whom in sql/, and how large the core may grow.
import { dirname } from 'node:path/posix';
import { FEATURES, type Feature } from '../../src/generate/features';
import { SEAMS, isFilling } from '../../src/generate/seams';
import type { SqlFile } from '../../src/generate/sources';
import { statementsOf } from '../../src/generate/statements';

const MOST_SEAMS = 12;
const MOST_CORE_CHARACTERS = 280_000;

/** The migrations make every table. Those that are not listed here are the core's. */
const TABLES: [name: string, folder: string][] = [
  ['walle.part', 'history/catalog'],
  ['walle.format_1_source', 'history/catalog'],
  ['walle.reader', 'history/read'],
  ['walle.archive', 'archive'],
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

/** Without comments, and with each run of spaces as one. */
export function charactersOfCode(files: readonly SqlFile[]): number {
  return files.reduce((sum, { text }) => sum + text.replace(/(^|\s)--.*/g, ' ').replace(/\s+/g, ' ').length, 0);
}

export function faultsOfFolders(files: readonly SqlFile[]): string[] {
  const calls = callsBetweenFolders(files);
  const allowed = calls.filter(isAllowed);
  const [circle] = [...new Set(allowed.map(({ from }) => from))]
    .map((folder) => circleThrough(folder, allowed))
    .filter(({ length }) => length > 0)
    .sort((a, b) => a.length - b.length);
  const seams = files
    .filter(({ path }) => path === SEAMS)
    .flatMap(statementsOf)
    .filter(({ name }) => name);
  const size = charactersOfCode(files.filter(({ path }) => featureOf(path) === 'core'));
  return [
    ...calls
      .filter((call) => !isAllowed(call))
      .map(({ from, description }) => `${description}, which sql/${featureOf(from)} may not`),
    circle && `folders call each other in a circle: ${circle.map(({ description }) => description).join('; ')}`,
    seams.length > MOST_SEAMS && `sql/${SEAMS} has ${seams.length} functions, and may have ${MOST_SEAMS}`,
    size >= MOST_CORE_CHARACTERS &&
      `sql/core has ${size} characters of code, and must stay under ${MOST_CORE_CHARACTERS}`,
  ].filter((fault) => typeof fault === 'string');
}

import { WalleError } from '../errors';
import { isFromThisTable, type CheckedPart, type Home } from './origins';

/** From a column's name in the archive to its name now; null leaves it out. */
export type RenamedColumns = Record<string, string | null>;

/** What each of a file's columns is called now. In the table that it was archived from, a column keeps its number. */
export function currentNames(home: Home, part: CheckedPart, renamed: RenamedColumns): (string | null)[] {
  const isSameTable = isFromThisTable(home, part);
  const names = part.manifest.columns.map(({ name, number }) => {
    if (Object.hasOwn(renamed, name)) return renamed[name] ?? null;
    return (isSameTable && number ? home.columnsByNumber[number] : undefined) ?? name;
  });
  const twice = names.find((name, at) => name !== null && names.indexOf(name) < at);
  if (twice)
    throw new WalleError(`two of the archive's columns would go into ${twice}; tell them apart with --column old=new`);
  return names;
}

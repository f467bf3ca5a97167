import { existsSync, statSync } from 'node:fs';
import { WalleError } from '../errors';
import { format1PartsOf } from './earlier-formats';
import { stemOf } from './files';
import { homeOf, ownParts, readParts } from './origins';
import type { Transfer } from './session';
import { findSources } from './source';

/**
 * The table's own archive files of a day that is no longer in the database; none if it is still there.
 * Another database's files in a shared folder do not count, and a file that is missing or cut short is an error.
 */
export async function filesOfGoneDay(transfer: Transfer, day: string): Promise<string[]> {
  if (!existsSync(transfer.dir) || (await findSources(transfer, day, true)).length > 0) return [];
  const home = await homeOf(transfer);
  const { parts, unreadable } = await readParts(transfer.dir, day);
  const damaged = unreadable.find(({ stem }) => stem === stemOf(transfer.table, day));
  if (damaged) throw damaged.error;
  return [...ownParts(home, parts), ...format1PartsOf(home.names, parts)].map(({ data, manifest }) => {
    if (statSync(data, { throwIfNoEntry: false })?.size === manifest.bytes) return data;
    throw new WalleError(`${day} has left the database, and ${data} is missing or has changed in size; put it back`);
  });
}

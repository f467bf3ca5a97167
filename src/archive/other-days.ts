// The files of other days that may share time with a day's: a wide table can be written whole or by days, and a change
// of time zone moves the days.
import { dayOf, listParts } from './files';
import { tableIdOf } from './manifest';
import { ownParts, readListed, type CheckedPart, type Home } from './origins';
import { isLongerThanADay } from './ranges';
import type { Transfer } from './session';

const FURTHEST_SHIFT_MS = 2 * 86_400_000;

/** A wide table's days are written in one transfer, which reads the folder's manifests once. */
const wholeFolders = new WeakMap<Transfer, CheckedPart[]>();

function isOfWideTable({ manifest: { sourceId, bounds } }: CheckedPart): boolean {
  return tableIdOf(sourceId) !== sourceId || isLongerThanADay(bounds);
}

async function partsAround(transfer: Transfer, day: string, isWide: boolean): Promise<CheckedPart[]> {
  if (!isWide) {
    const listed = await listParts(transfer.dir);
    return readListed(listed.filter((part) => Math.abs(Date.parse(dayOf(part)) - Date.parse(day)) <= FURTHEST_SHIFT_MS))
      .parts;
  }
  const all = wholeFolders.get(transfer) ?? readListed(await listParts(transfer.dir)).parts;
  wholeFolders.set(transfer, all);
  return all;
}

/** Those that are the table's own, or from a database that wrote one of `parts`. */
export async function partsOfOtherDays(
  transfer: Transfer,
  home: Home,
  day: string,
  parts: CheckedPart[],
): Promise<CheckedPart[]> {
  const around = await partsAround(transfer, day, parts.some(isOfWideTable));
  const candidates = around.filter(({ manifest }) => manifest.day !== day && manifest.continues !== undefined);
  const own = new Set<CheckedPart>(ownParts(home, candidates));
  const databases = parts.map(({ manifest }) => manifest.origin?.databaseId);
  return candidates.filter((part) => own.has(part) || databases.includes(part.manifest.origin?.databaseId));
}

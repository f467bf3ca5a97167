// Which files count. There is one rule: a file is replaced by a later one that was written while its rows were in the
// database, for the time that the two share. All that is not replaced adds up.
//
// A manifest says under `continues` whose rows its table had; see sql/history/catalog/sources.sql.
import {
  hasOrigin,
  mayOverlapInEarlierFormat,
  provenanceInEarlierFormat,
  replacesInEarlierFormat,
} from './earlier-formats';
import { tableIdOf, type Provenance } from './manifest';
import { newestFirst, type CheckedPart } from './origins';
import { ALL_TIME, isLongerThanADay, overlap, within, without, type Bounds } from './ranges';

export interface Standing {
  part: CheckedPart;
  /** Those of its manifest, unless it is of another day. */
  bounds: Bounds | null;
  /** The time for which it counts; none if it is replaced whole. */
  counts: Bounds[];
  /** The time for which other files do. */
  replaced: Bounds[];
  replacedBy: CheckedPart[];
}

export function provenanceOf({ manifest }: CheckedPart): Provenance[] {
  return manifest.continues ?? provenanceInEarlierFormat(manifest);
}

/**
 * Clones share their partitions' ids, but neither has seen the other's changes. Without an origin, all are one. Files
 * of other days come into question only if they are from the same line of databases.
 */
function hasSeen(later: CheckedPart, earlier: CheckedPart): boolean {
  if (!hasOrigin(earlier)) return true;
  if (!hasOrigin(later)) return false;
  const [{ origin, day }, seen] = [later.manifest, earlier.manifest];
  return (
    day !== seen.day || origin.follows.includes(seen.origin.archiveId) || origin.databaseId === seen.origin.databaseId
  );
}

/** The time in which both have rows of one table. */
function timeInCommon(a: CheckedPart, b: CheckedPart): Bounds[] {
  return provenanceOf(a).flatMap((each) =>
    within(
      each,
      provenanceOf(b).filter(({ sourceId }) => sourceId === each.sourceId),
    ),
  );
}

/** The time for which `later` counts in place of `earlier`. Strays have no range: they go whole, by day of arrival. */
function timeReplaced(later: CheckedPart, earlier: CheckedPart): Bounds[] {
  const { bounds, day, sourceId, archivedAt, isSpare } = earlier.manifest;
  const { continues } = later.manifest;
  if ((later.manifest.bounds === null) !== (bounds === null)) return [];
  // A spare table has only rows that other files had at the restore, however late it is archived.
  if (later.manifest.isSpare && !isSpare) return [];
  if (isSpare && !later.manifest.isSpare) return timeInCommon(later, earlier);
  if (newestFirst(later, earlier) >= 0 || !hasSeen(later, earlier)) return [];
  if (continues === undefined) return replacesInEarlierFormat(later, earlier) ? [ALL_TIME] : [];
  const hadRows = continues.filter(
    (each) => each.sourceId === tableIdOf(sourceId) && (each.asOf === null || archivedAt <= each.asOf),
  );
  if (bounds === null) return hadRows.length > 0 && later.manifest.day === day ? [ALL_TIME] : [];
  return hadRows.filter((each) => overlap(each, bounds));
}

export function standingOf(part: CheckedPart, others: CheckedPart[]): Standing {
  const replacedBy = others.filter((other) => timeReplaced(other, part).length > 0);
  const replaced = replacedBy.flatMap((other) => timeReplaced(other, part));
  const { bounds } = part.manifest;
  return { part, bounds, counts: without(bounds ?? ALL_TIME, replaced), replaced, replacedBy };
}

/** A file of another day, for only as much of it as it has taken from these. */
function borrowed(part: CheckedPart, lost: Standing[], all: CheckedPart[]): Standing {
  const wanted = lost.flatMap((each) => (each.bounds && each.replacedBy.includes(part) ? [each.bounds] : []));
  const { counts: whole, replacedBy } = standingOf(part, all);
  const counts = whole.flatMap((range) => within(range, wanted));
  const bounds = { fromMs: counts[0]?.fromMs ?? null, toMs: counts.at(-1)?.toMs ?? null };
  return { part, bounds, counts, replaced: without(ALL_TIME, counts), replacedBy };
}

export interface Verdict {
  /** The day's own, newest first, and then those of other days. */
  counting: Standing[];
  replaced: CheckedPart[];
  /** The days whose files count for the rest of a wide table's file. There can be thousands, so none is borrowed. */
  otherDays: string[];
}

export function judge(ofDay: CheckedPart[], ofOtherDays: CheckedPart[]): Verdict {
  const all = [...ofDay, ...ofOtherDays];
  const standings = ofDay.map((part) => standingOf(part, all));
  const replacing = (some: Standing[]): CheckedPart[] =>
    ofOtherDays.filter((part) => some.some(({ replacedBy }) => replacedBy.includes(part)));
  const wide = standings.filter(({ bounds }) => isLongerThanADay(bounds));
  const narrow = standings.filter((each) => !wide.includes(each));
  const offered = [...standings, ...replacing(narrow).map((part) => borrowed(part, narrow, all))];
  const elsewhere = replacing(wide).filter((part) => standingOf(part, ofDay).counts.length > 0);
  return {
    counting: offered.filter(({ counts }) => counts.length > 0),
    replaced: standings.filter(({ counts }) => counts.length === 0).map(({ part }) => part),
    otherDays: [...new Set(elsewhere.map(({ manifest }) => manifest.day))].sort(),
  };
}

/** Could one row be in both? It can if both go back to one table, as when a day was restored from another folder. */
export function mayOverlap(a: Standing, b: Standing, all: CheckedPart[]): boolean {
  if (!a.counts.some((range) => b.counts.some((other) => overlap(range, other)))) return false;
  const areCurrent = [a, b].every(({ part }) => part.manifest.continues !== undefined);
  return areCurrent ? timeInCommon(a.part, b.part).length > 0 : mayOverlapInEarlierFormat(a.part, b.part, all);
}

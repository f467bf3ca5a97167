// All that serves only to open what earlier releases wrote. An archive of format 1 has no origin, so it goes by names.
// In formats 1 and 2, a file replaces whole files of its day, and lists their sources' ids.
import { tableIdOf, type Manifest, type Provenance } from './manifest';
import type { CheckedPart, PartWithOrigin } from './origins';

export function hasOrigin(part: CheckedPart): part is PartWithOrigin {
  return part.manifest.origin !== undefined;
}

/** Format 1 says nothing of its database, so a table takes those parts that bear one of its names. */
export function format1PartsOf(tableNames: string[], parts: CheckedPart[]): CheckedPart[] {
  return parts.filter((part) => !hasOrigin(part) && tableNames.includes(part.manifest.table));
}

/** How `from` names a part of format 1, and how it is shown among the choices. */
export function format1Origin({ manifest }: CheckedPart): { from: string; description: string } {
  return { from: manifest.table, description: 'format 1' };
}

/** In format 1 a rewrite changed a table's id, so its name has to tell whether two parts are of the same table. */
function mayOverlapInFormat1(a: CheckedPart, b: CheckedPart): boolean {
  return ![a, b].every(hasOrigin) && a.manifest.source === b.manifest.source;
}

/** A table of late rows contains no other, whatever the manifests of schema version 6 say. */
function containedSources({ source, replaces = [] }: Manifest): string[] {
  return /_late_[\d_]+"?$/.test(source) ? [] : replaces;
}

export function replacesInEarlierFormat({ manifest: later }: CheckedPart, { manifest: earlier }: CheckedPart): boolean {
  return later.day === earlier.day && [later.sourceId, ...containedSources(later)].includes(earlier.sourceId);
}

/** What stands for `continues`. The ids under `replaces` have no bounds, so they are not passed on. */
export function provenanceInEarlierFormat({ sourceId, bounds }: Manifest): Provenance[] {
  return [{ sourceId: tableIdOf(sourceId), fromMs: null, toMs: null, ...bounds, asOf: null }];
}

/** For two parts of which one at least is of an earlier format. */
export function mayOverlapInEarlierFormat(a: CheckedPart, b: CheckedPart, all: CheckedPart[]): boolean {
  const carries = ({ manifest: { sourceId, replaces, continues } }: CheckedPart, id: string): boolean =>
    sourceId === id || (replaces?.includes(id) ?? continues?.some((each) => each.sourceId === tableIdOf(id)) ?? false);
  const shareSource = all.some(({ manifest: { sourceId } }) => carries(a, sourceId) && carries(b, sourceId));
  return shareSource || mayOverlapInFormat1(a, b);
}

/** Does the file name all these sources already? Then an upgrade is no reason to write its rows again. */
export function namesInEarlierFormat({ sourceId, replaces }: Manifest, sources: Provenance[]): boolean {
  const named = replaces && [sourceId, ...replaces].map(tableIdOf);
  return sources.every((each) => named?.includes(each.sourceId));
}

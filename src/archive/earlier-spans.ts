// An earlier release did not note in the database which days have files. walle has to know, so that a day whose rows
// have since been moved or deleted gets an empty file, which replaces the old one.
import { listParts } from './files';
import { ownParts, readListed, type Home } from './origins';
import { isLongerThanADay, rangeText } from './ranges';
import type { Transfer } from './session';

/** A wide table in one file is left out, as its manifest does not say which days have rows. */
export async function recordEarlierSpans({ client, table, dir }: Transfer, home: Home): Promise<void> {
  const spans = ownParts(home, readListed(await listParts(dir)).parts).flatMap(
    ({ manifest: { continues, rows, bounds, origin } }) =>
      continues === undefined && rows > 0 && bounds !== null && !isLongerThanADay(bounds)
        ? [{ id: origin.archiveId, bounds: rangeText(bounds) }]
        : [],
  );
  if (spans.length > 0)
    await client.query('SELECT walle.record_earlier_spans($1, $2)', [table.name, JSON.stringify(spans)]);
}

// Every day beyond an age, for a job that repeats.
import { existsSync } from 'node:fs';
import { BEGIN, inTransaction, queryRows, queryValue } from '../db/query';
import { announce, dropWritten, forEachUnit, inUnits, prepareDrop, requireDroppable, writeSource } from './archive';
import type { Archived, ArchiveOptions, Written } from './archive';
import { recordEarlierSpans } from './earlier-spans';
import { homeOf } from './origins';
import { Seen } from './seen';
import { EXACT_VALUES, withTransfer, type Transfer } from './session';
import { SOURCE, SOURCE_FIELDS, sourceValues, type Source } from './source';

export interface OlderThanOptions extends Omit<ArchiveOptions, 'range'> {
  /** Called for each table that `drop` leaves, since it is held or has newer days too. */
  onKept?: (message: string) => void;
}

interface OldSource extends Source {
  reasonToStay: string | null;
}

function findOldSources({ client, table }: Transfer, days: number): Promise<OldSource[]> {
  const sql = `SELECT ${SOURCE_FIELDS}, walle.reason_to_stay(policy, s, $2) AS "reasonToStay"
               FROM walle.old_sources($1, $2) AS s, walle.policy_of($1) AS policy`;
  return inTransaction(client, () => queryRows<OldSource>(client, sql, [table.name, days]), BEGIN, EXACT_VALUES);
}

/** The days of one table share a fingerprint, which is taken once, before any of them is read. */
function fingerprinter(transfer: Transfer): (source: Source) => Promise<string> {
  const { client } = transfer;
  const known = new Map<string, string>();
  const sql = `SELECT walle.source_fingerprint($1, ${SOURCE}, false)`;
  return async (source) => {
    const take = (): Promise<string> => queryValue<string>(client, sql, sourceValues(transfer, source));
    const fingerprint = known.get(source.relation) ?? (await inTransaction(client, take, BEGIN, EXACT_VALUES));
    known.set(source.relation, fingerprint);
    return fingerprint;
  };
}

/** Finds the days of one table in a single scan, if they would otherwise take one each. */
async function withPlaces(transfer: Transfer, sources: Source[]): Promise<Source[]> {
  const [first] = sources;
  if (!first?.wholeDays) return sources;
  const values = [...sourceValues(transfer, first), sources.map(({ day }) => day)];
  const map = (): Promise<Record<string, object>> =>
    queryValue(transfer.client, `SELECT walle.map_shares($1, ${SOURCE}, $5)`, values);
  const places = await inTransaction(transfer.client, map, BEGIN, EXACT_VALUES);
  return sources.map((source) => ({ ...source, place: places[source.day] }));
}

async function copyUnit(transfer: Transfer, unit: Source[], seen: Seen, options: ArchiveOptions): Promise<Archived[]> {
  const fingerprintOf = fingerprinter(transfer);
  const changed: Source[] = [];
  for (const source of unit) if (!(await seen.has(source, await fingerprintOf(source)))) changed.push(source);
  const archived: Archived[] = [];
  for (const source of await withPlaces(transfer, changed)) {
    const written = await writeSource(transfer, source, false);
    seen.add(written.manifest, await fingerprintOf(source));
    if (written.isNew) archived.push(...announce([written], false, options));
  }
  return archived;
}

async function moveUnit(
  transfer: Transfer,
  unit: Source[],
  days: number,
  options: ArchiveOptions,
): Promise<Archived[]> {
  const fingerprintOf = fingerprinter(transfer);
  await prepareDrop(transfer, unit, options);
  const written: Written[] = [];
  try {
    // The fingerprint comes first, so that it also tells of a row that arrives after the days have been found.
    const shared = unit[0]?.wholeDays ? await fingerprintOf(unit[0]) : undefined;
    for (const source of await withPlaces(transfer, unit)) {
      const each = await writeSource(transfer, source, shared === undefined);
      written.push({ ...each, fingerprint: shared ?? each.fingerprint });
    }
    await dropWritten(transfer, written, days);
  } catch (error) {
    announce(written, false, options);
    throw error;
  }
  return announce(written, true, options);
}

/** Makes the checks of a drop that read no rows, and writes nothing. */
export async function checkDropOlderThan(transfer: Transfer, days: number): Promise<void> {
  for (const unit of inUnits(await findOldSources(transfer, days)))
    if (unit.every(({ reasonToStay }) => reasonToStay === null)) await requireDroppable(transfer, unit);
}

/**
 * Archives all but today and the `days` whole days before it, wherever their rows are.
 * Returns what was written or dropped: a day whose file is up to date is left out.
 */
export async function archiveOlderThan(days: number, options: OlderThanOptions): Promise<Archived[]> {
  const { table, sources, seen } = await withTransfer(options, async (transfer) => {
    const { client, table, dir } = transfer;
    const warning = await queryValue<string | null>(client, 'SELECT walle.old_strays_warning($1, $2)', [
      table.name,
      days,
    ]);
    if (warning !== null) options.onWarning?.(warning);
    const home = await homeOf(transfer);
    if (home.isWritable && existsSync(dir)) await recordEarlierSpans(transfer, home);
    return {
      table: table.name,
      sources: await findOldSources(transfer, days),
      seen: await Seen.open(dir, home),
    };
  });
  try {
    return await forEachUnit(sources, { ...options, table }, (transfer, unit) => {
      const staying = unit.find(({ reasonToStay }) => reasonToStay !== null);
      if (options.drop && !staying) return moveUnit(transfer, unit, days, options);
      if (options.drop && staying)
        options.onKept?.(
          `${staying.isPacked ? staying.day : staying.relation} stays, because ${staying.reasonToStay ?? ''}`,
        );
      return copyUnit(transfer, unit, seen, options);
    });
  } finally {
    await seen.save().catch(() => options.onWarning?.(`cannot note in ${options.dir} which days are unchanged`));
  }
}

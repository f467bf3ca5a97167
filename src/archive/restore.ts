import { existsSync } from 'node:fs';
import { from as copyFrom } from 'pg-copy-streams';
import { parseDay } from '../day';
import { queryOutcomes } from '../db/outcome';
import { inTransaction, queryValue } from '../db/query';
import { quoteName } from '../db/quote';
import { WalleError } from '../errors';
import { listParts, readVerified, stemOf, verify, type Part } from './files';
import { readManifest, type Manifest } from './manifest';
import { EXACT_VALUES, hangingUpOnFailure, withTransfer, type Transfer, type TransferOptions } from './session';

export interface Restored {
  files: string[];
  rowsInFiles: number;
  /** The rest were in the table already. */
  rowsRestored: number;
}

interface CheckedPart {
  data: string;
  manifest: Manifest;
}

async function checkPart(transfer: Transfer, day: string, part: Part): Promise<CheckedPart> {
  if (!existsSync(part.manifest)) {
    throw new WalleError(
      `${part.data} has no manifest; put ${part.manifest} back, or move the file away if its archiving was cut short`,
    );
  }
  const manifest = readManifest(part.manifest);
  if (manifest.day !== day || manifest.table !== transfer.table.name) {
    throw new WalleError(
      `${part.manifest} describes ${manifest.day} of ${manifest.table}, not ${day} of ${transfer.table.name}`,
    );
  }
  await verify(part.data, manifest, transfer);
  return { data: part.data, manifest };
}

/** Copies a file into a work table, and returns its name. */
async function stage(transfer: Transfer, { data, manifest }: CheckedPart): Promise<string> {
  const { client, table } = transfer;
  const columns = manifest.columns.map(({ name }) => name);
  const seed = await queryValue<string>(client, 'SELECT walle.new_seed($1, $2)::text', [table.name, columns]);
  const copy = client.query(
    copyFrom(`COPY ${seed} (${columns.map((name) => quoteName(name)).join(', ')}) FROM STDIN (FORMAT csv, HEADER)`),
  );
  await hangingUpOnFailure(client, readVerified(data, manifest, copy, 'loading', transfer));
  if (copy.rowCount !== manifest.rows) {
    throw new WalleError(
      `${data} has ${copy.rowCount} rows, but its manifest says ${manifest.rows}; nothing was changed`,
    );
  }
  return seed;
}

/** The parts' bounds as a multirange. */
function boundsOf(parts: CheckedPart[]): string {
  const ranges = parts.flatMap(({ manifest: { bounds } }) =>
    bounds ? [`[${bounds.fromMs ?? ''},${bounds.toMs ?? ''})`] : [],
  );
  return `{${ranges.join(',')}}`;
}

/** Brings an archived day back, in one transaction, and holds it against retention until it is released. */
export async function restoreDay(dayText: string, options: TransferOptions): Promise<Restored> {
  const day = parseDay(dayText);
  return withTransfer(options, async (transfer) => {
    const { client, table, dir } = transfer;
    const stem = stemOf(table, day);
    const parts: CheckedPart[] = [];
    for (const part of await listParts(dir, stem)) parts.push(await checkPart(transfer, day, part));
    if (parts.length === 0) throw new WalleError(`${dir} has no archive of ${day}: there is no ${stem}.json`);
    const outcomes = await inTransaction(client, async () => {
      await client.query(EXACT_VALUES);
      const seeds: string[] = [];
      for (const part of parts) seeds.push(await stage(transfer, part));
      const hasStrays = parts.some(({ manifest }) => manifest.bounds === null);
      return queryOutcomes(client, 'walle.finish_restore($1, $2, $3, $4, $5)', [
        table.name,
        day,
        seeds,
        boundsOf(parts),
        hasStrays,
      ]);
    });
    return {
      files: parts.map(({ data }) => data),
      rowsInFiles: parts.reduce((sum, { manifest }) => sum + manifest.rows, 0),
      rowsRestored: outcomes.at(-1)?.rowCount ?? 0,
    };
  });
}
